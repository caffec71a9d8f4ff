//! The operations that a graph can hold.

macro_rules! operations {
    (named { $($op:ident $name:literal $arity:literal,)* } inner { $($(#[$doc:meta])* $inner:ident $inner_arity:literal,)* }) => {
        /// An operation on one, two or three values. Comparisons give 1 or 0.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum Op {
            $($op,)*
            $($(#[$doc])* $inner,)*
        }

        impl Op {
            /// The operations that a model may use, under numpy's names.
            pub const NAMED: &[(&str, Op)] = &[$(($name, Op::$op)),*];

            pub fn arity(self) -> usize {
                match self {
                    $(Op::$op => $arity,)*
                    $(Op::$inner => $inner_arity,)*
                }
            }
        }
    };
}

operations! {
    named {
        Add "add" 2, Subtract "subtract" 2, Multiply "multiply" 2, Divide "divide" 2, Negative "negative" 1,
        Power "power" 2, Remainder "remainder" 2, Hypot "hypot" 2, Sqrt "sqrt" 1, Cbrt "cbrt" 1,
        Exp "exp" 1, Expm1 "expm1" 1, Log "log" 1, Log1p "log1p" 1, Log2 "log2" 1, Log10 "log10" 1,
        Sin "sin" 1, Cos "cos" 1, Tan "tan" 1, Arcsin "arcsin" 1, Arccos "arccos" 1, Arctan2 "arctan2" 2,
        Sinh "sinh" 1, Cosh "cosh" 1, Tanh "tanh" 1, Arcsinh "arcsinh" 1, Arccosh "arccosh" 1, Arctanh "arctanh" 1,
        Erf "erf" 1, Erfc "erfc" 1, Absolute "absolute" 1, Sign "sign" 1, Floor "floor" 1,
        Minimum "minimum" 2, Maximum "maximum" 2, Less "less" 2, LessEqual "less_equal" 2, Equal "equal" 2,
        Where "where" 3,
        WofzReal "wofz_real" 2, WofzImag "wofz_imag" 2, VoigtProfile "voigt_profile" 3, Erfcx "erfcx" 1,
        Gamma "gamma" 1, Gammaln "gammaln" 1, J0 "j0" 1, J1 "j1" 1, I0 "i0" 1, I1 "i1" 1, I0e "i0e" 1, I1e "i1e" 1,
        LambertwReal "lambertw_real" 3, LambertwImag "lambertw_imag" 3, Xlogy "xlogy" 2, Lookup "lookup" 2,
    }
    inner {
        /// a, for the compiler's use, as are the rest.
        Copy 1,
        /// ab + c.
        MultiplyAdd 3,
        /// c − ab.
        MultiplyFrom 3,
        /// abc.
        MultiplyThree 3,
        /// ab, but 0 if either is 0, even where the other is infinite or NaN.
        Chain 2,
        /// The derivatives of the special functions.
        WofzSlopeReal 2, WofzSlopeImag 2, VoigtByX 3, VoigtBySigma 3, VoigtByGamma 3, ErfcxSlope 1, Digamma 1,
        LambertwSlopeReal 3, LambertwSlopeImag 3, LookupSlope 2,
    }
}

impl Op {
    pub fn from_name(name: &str) -> Option<Self> {
        Self::NAMED.iter().find(|(known, _)| *known == name).map(|&(_, op)| op)
    }

    /// The operations that one kernel computes together with this one, in the order of its results.
    #[allow(clippy::enum_glob_use)]
    pub(crate) fn family(self) -> Option<&'static [Op]> {
        use Op::*;
        Some(match self {
            WofzReal | WofzImag | WofzSlopeReal | WofzSlopeImag => &[WofzReal, WofzImag, WofzSlopeReal, WofzSlopeImag],
            VoigtProfile | VoigtByX | VoigtBySigma | VoigtByGamma => {
                &[VoigtProfile, VoigtByX, VoigtBySigma, VoigtByGamma]
            }
            LambertwReal | LambertwImag | LambertwSlopeReal | LambertwSlopeImag => {
                &[LambertwReal, LambertwImag, LambertwSlopeReal, LambertwSlopeImag]
            }
            Erfcx | ErfcxSlope => &[Erfcx, ErfcxSlope],
            J0 | J1 => &[J0, J1],
            I0 | I1 | I0e | I1e => &[I0, I1, I0e, I1e],
            Lookup | LookupSlope => &[Lookup, LookupSlope],
            Gamma => &[Gamma],
            Gammaln => &[Gammaln],
            Digamma => &[Digamma],
            Xlogy => &[Xlogy],
            _ => return None,
        })
    }

    /// Whether an error in the last bit of an operand can change the result by a whole step.
    pub(super) fn jumps(self) -> bool {
        matches!(self, Op::Less | Op::LessEqual | Op::Equal | Op::Sign | Op::Floor | Op::Remainder)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_leads_to_its_own_operation_and_the_compilers_have_none() {
        for &(name, op) in Op::NAMED {
            assert_eq!(Op::from_name(name), Some(op));
            assert_eq!(name.replace('_', ""), format!("{op:?}").to_lowercase());
        }
        assert_eq!(Op::from_name("chain"), None);
    }
}
