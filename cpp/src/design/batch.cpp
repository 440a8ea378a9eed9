#include "design/batch.hpp"

#include <algorithm>

#include "factor/dense.hpp"
#include "support/widths.hpp"

namespace silvafit {
namespace {

template <int Fixed>
void tensor_rows(const double* __restrict a, Index a_width, const double* __restrict b,
                 Index b_width, Index count, double* __restrict out) {
  const Index width = Fixed ? Fixed : b_width;
  if constexpr (Fixed == 4) {
    for (Index i = 0; i < count; ++i, b += 4) {
      const Eigen::Vector4d piece = Eigen::Map<const Eigen::Vector4d>(b);
      for (Index j = 0; j < a_width; ++j, out += 4) Eigen::Map<Eigen::Vector4d>{out} = *a++ * piece;
    }
    return;
  }
  for (Index i = 0; i < count; ++i, b += width)
    for (Index j = 0; j < a_width; ++j, ++a, out += width)
      for (Index k = 0; k < width; ++k) out[k] = *a * b[k];
}

// A plain column's values in a batch, where a null column is all ones.
const double* values_of(const double* column, Index first) {
  static const std::vector<double> ones(Batch::capacity, 1.0);
  return column ? column + first : ones.data();
}

void interleave(const std::vector<const double*>& columns, Index first, Index count,
                const double* __restrict scales, double* __restrict out) {
  with_width<6>(length(columns), [&](auto known) {
    constexpr int together = known ? known : 1;
    const Index stride = known ? known : length(columns);
    for (Index j = 0; j < stride; j += together) {
      const double* own[together];
      for (int k = 0; k < together; ++k) own[k] = values_of(columns[j + k], first);
      for (Index i = 0; i < count; ++i)
        for (int k = 0; k < together; ++k) out[i * stride + j + k] = scales[i] * own[k][i];
    }
  });
}

}  // namespace

Batch::Batch(const Block& block, Index rows) : block_(block) {
  for (const Margin& margin : block.margins) {
    std::vector<Code> offsets;
    for (const Code offset : offsets_)
      for (Index j = 0; j < margin.non_zeros(); ++j)
        offsets.push_back(Code(offset * margin.width() + j));
    offsets_ = std::move(offsets);
    run_ = margin.non_zeros() * (margin.non_zeros() == margin.width() ? run_ : 1);
  }
  rows = std::min(rows, capacity);
  for (auto* codes : {&starts_, &margin_starts_}) codes->resize(rows);
  // Kernels may read the last row in whole fours.
  values_.resize(rows * non_zeros() + 3);
  if (!block.has_plain_columns()) margin_values_ = scratch_ = values_;
}

void Batch::evaluate_margin(const Margin& margin, Index first, Index count) {
  if (margin.splines) {
    margin.splines->evaluate(margin.columns[0] + first, count, margin.derivative,
                             margin_starts_.data(), margin_values_.data());
    return;
  }
  std::fill_n(margin_starts_.begin(), count, 0);
  interleave(margin.columns, first, count, values_of(nullptr, 0), margin_values_.data());
}

void Batch::evaluate(Index first, Index count, const double* scales) {
  levels_ = block_.codes ? block_.codes + first : nullptr;
  const bool held = std::exchange(held_, -1) == first;
  if (block_.has_plain_columns())
    return interleave(block_.margins[0].columns, first, count, values_of(scales, 0),
                      values_.data());
  if (held && scales && non_zeros() % 4 == 0) {
    double* out = values_.data();
    for (Index i = 0, fours = non_zeros() / 4; i < count; ++i)
      for (Index k = 0; k < fours; ++k, out += 4) Eigen::Map<Eigen::Array4d>{out} *= +scales[i];
    return;
  }
  std::fill_n(starts_.begin(), count, 0);
  if (scales) std::copy_n(scales, count, values_.begin());
  if (!scales && block_.margins.empty()) std::fill_n(values_.begin(), count, 1.0);
  Index filled = scales ? 1 : 0;
  for (const Margin& margin : block_.margins) {
    evaluate_margin(margin, first, count);
    const Code width = Code(margin.width());
    for (Index i = 0; i < count; ++i) starts_[i] = starts_[i] * width + margin_starts_[i];
    const Index added = margin.non_zeros();
    if (filled) {
      const auto tensor = added == 4   ? tensor_rows<4>
                          : added == 1 ? tensor_rows<1>
                                       : tensor_rows<0>;
      tensor(values_.data(), filled, margin_values_.data(), added, count, scratch_.data());
    }
    values_.swap(filled ? scratch_ : margin_values_);
    filled = std::max<Index>(filled, 1) * added;
  }
}

void Batch::scale_last(const double* scales, Index count) {
  for (Index i = 0, step = non_zeros(); i < count; ++i) values_[(i + 1) * step - 1] *= scales[i];
}

void Batch::add_product(const Matrix& raw, Index first, Index count, double* __restrict out) {
  if (block_.has_plain_columns()) return block_.add_product(raw, first, count, out);
  hold(first, count);
  with_width<4>(run_, [&](auto known) {
    constexpr int run = known ? known : 1;
    using Piece = Eigen::Array<double, run, 1>;
    const auto at = [](const double* from) { return Eigen::Map<const Piece>(from); };
    const double* row = values(0);
    for (Index i = 0, width = non_zeros(); i < count; ++i, row += width) {
      if (level(i) < 0) continue;
      const double* own = &raw(start(i), level(i));
      Piece sum = at(row) * at(own);
      for (Index j = run; j < width; j += run) sum += at(row + j) * at(own + offsets_[j]);
      out[i] += sum.sum();
    }
  });
}

void Batch::add_sums(const double* weights, Index first, Index count, Matrix& sums) {
  weights = values_of(weights, 0);
  if (block_.has_plain_columns()) {
    const Code* codes = block_.codes ? block_.codes + first : nullptr;
    for (Index j = 0, width = sums.rows(); j < width; ++j) {
      const double* column = values_of(block_.margins[0].columns[j], first);
      double* __restrict own = sums.data() + j;
      if (!codes) *own += dense::dot(column, weights, count);
      for (Index i = 0; codes && i < count; ++i)
        if (codes[i] >= 0) own[codes[i] * width] += weights[i] * column[i];
    }
    return;
  }
  hold(first, count);
  with_width<4>(run_, [&](auto known) {
    using Piece = Eigen::Array<double, known ? known : 1, 1>;
    for (Index i = 0, width = non_zeros(); i < count; ++i) {
      if (level(i) < 0) continue;
      double *own = &sums(start(i), level(i)), weight = weights[i];
      const double* row = values(i);
      for (Index j = 0; j < width; j += Piece::SizeAtCompileTime)
        Eigen::Map<Piece>(own + offsets_[j]) += weight * Eigen::Map<const Piece>(row + j);
    }
  });
}

}  // namespace silvafit
