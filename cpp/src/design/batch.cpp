#include "design/batch.hpp"

#include <algorithm>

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
  for (auto* values : {&values_, &margin_values_, &scratch_}) values->resize(rows * non_zeros());
}

void Batch::evaluate_margin(const Margin& margin, Index first, Index count) {
  const Index width = margin.non_zeros();
  if (margin.splines) {
    margin.splines->evaluate(margin.columns[0] + first, count, margin.derivative,
                             margin_starts_.data(), margin_values_.data());
    return;
  }
  std::fill_n(margin_starts_.begin(), count, 0);
  with_width<4>(width, [&](auto known) {
    const Index stride = known ? known : width;
    for (Index j = 0; j < stride; ++j) {
      double* __restrict out = margin_values_.data() + j;
      if (const double* column = margin.columns[j])
        for (Index i = 0; i < count; ++i) out[i * stride] = column[first + i];
      else
        for (Index i = 0; i < count; ++i) out[i * stride] = 1;
    }
  });
}

void Batch::evaluate(Index first, Index count, const double* scales) {
  levels_ = block_.codes ? block_.codes + first : nullptr;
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

}  // namespace silvafit
