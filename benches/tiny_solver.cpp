// The `peaks` workload for Ceres' TinySolver, with fixed sizes and a Jacobian written by hand. It gives no errors.

#include <ceres/tiny_solver.h>

#include <cmath>

namespace {

constexpr int kPoints = 64;

struct Peak {
  using Scalar = double;
  enum { NUM_RESIDUALS = kPoints, NUM_PARAMETERS = 4 };

  bool operator()(const double* p, double* residuals, double* jacobian) const {
    const double height = p[0], centre = p[1], inverse_width = 1 / p[2], offset = p[3];
    for (int i = 0; i < kPoints; ++i) {
      const double z = (x[i] - centre) * inverse_width, shape = std::exp(-0.5 * z * z);
      residuals[i] = height * shape + offset - y[i];
      if (jacobian != nullptr) {
        const double slope = height * shape * z * inverse_width;
        jacobian[i] = shape;
        jacobian[kPoints + i] = slope;
        jacobian[2 * kPoints + i] = slope * z;
        jacobian[3 * kPoints + i] = 1;
      }
    }
    return true;
  }

  const double* x;
  const double* y;
};

}  // namespace

extern "C" void fit_peaks(long fits, const double* x, const double* y, const double* start, double* values) {
  ceres::TinySolver<Peak> solver;
  for (long fit = 0; fit < fits; ++fit) {
    Eigen::Vector4d p(start);
    solver.Solve(Peak{x, y + fit * kPoints}, &p);
    Eigen::Vector4d::Map(values + 4 * fit) = p;
  }
}
