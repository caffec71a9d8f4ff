//! Which parts of a model have each parameter.

use super::Part;

pub(crate) struct Users {
    /// Where each parameter's parts begin, and where the last one's end.
    starts: Vec<usize>,
    parts: Vec<usize>,
}

impl Users {
    pub fn new(parts: &[Part], parameters: usize) -> Self {
        let mut starts = vec![0; parameters + 1];
        parts.iter().flat_map(|part| &part.parameters).for_each(|&j| starts[j + 1] += 1);
        (0..parameters).for_each(|j| starts[j + 1] += starts[j]);
        let mut next = starts.clone();
        let mut users = vec![0; starts[parameters]];
        for (index, part) in parts.iter().enumerate() {
            for &j in &part.parameters {
                users[next[j]] = index;
                next[j] += 1;
            }
        }
        Self { starts, parts: users }
    }

    pub fn of(&self, parameter: usize) -> &[usize] {
        &self.parts[self.starts[parameter]..self.starts[parameter + 1]]
    }
}
