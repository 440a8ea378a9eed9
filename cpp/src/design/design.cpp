#include "silvafit/design.hpp"

#include <algorithm>

#include "design/working.hpp"
#include "factor/dense.hpp"

namespace silvafit {
namespace {

void check_margins(const Block& block) {
  double width = 1;
  for (const Margin& margin : block.margins) {
    require(!margin.columns.empty(), "a margin needs a column");
    require(!margin.splines || (margin.columns.size() == 1 && margin.columns[0]),
            "B-splines need exactly one column");
    width *= static_cast<double>(margin.width());
  }
  require(width <= 20'000, "a term has over 20,000 columns for one level");
}

void check_link(const Block& block, const Layout& layout) {
  require(block.link && block.link->part >= 0 && block.link->part < length(layout.parts()),
          "a block must be linked to a part");
  const Link& link = *block.link;
  const Part& part = layout.parts()[link.part];
  require(link.basis ? link.basis->rows() == block.width() && link.basis->cols() == part.width
                     : block.width() == part.width,
          "a block's width does not fit its part");
  if (!link.coding) return;
  link.coding->check();
  require(link.coding->width == part.levels && link.coding->rows() > 0,
          "a block's coding does not fit its part");
}

// Plain columns need no batch.
void add_columns(const Block& block, Index first, Index count, const Matrix& raw,
                 double* __restrict out) {
  const Code* codes = block.codes ? block.codes + first : nullptr;
  for (Index j = 0, width = raw.rows(); j < width; ++j) {
    const double *column = block.margins[0].columns[j], *own = raw.data() + j;
    const auto value = [&](Index i) { return column ? column[first + i] : 1.0; };
    const double common = codes ? 0 : *own;
    if (codes) {
      for (Index i = 0; i < count; ++i)
        if (codes[i] >= 0) out[i] += own[codes[i] * width] * value(i);
    } else {
      for (Index i = 0; i < count; ++i) out[i] += common * value(i);
    }
  }
}

Matrix raw_sums(const Design& design, const Block& block, const double* weights = nullptr) {
  Matrix sums = Matrix::Zero(block.width(), design.raw_levels(block));
  Batch batch(block, design.rows());
  for (Index first = 0; first < design.rows(); first += Batch::capacity)
    batch.add_sums(weights ? weights + first : nullptr, first,
                   std::min(Batch::capacity, design.rows() - first), sums);
  return sums;
}

}  // namespace

Matrix Link::raw_coefficients(const Part& shape, const double* own) const {
  Matrix raw = Eigen::Map<const Matrix>(own, shape.width, shape.levels);
  if (coding) {
    Matrix coded = Matrix::Zero(shape.width, coding->rows());
    for (Index to = 0; to < coded.cols(); ++to)
      each_level(to, [&](Index level, double w) { coded.col(to) += w * raw.col(level); });
    raw = std::move(coded);
  }
  return basis ? dense::product(*basis, raw) : raw;
}

void Block::add_product(const Matrix& raw, Index first, Index count, double* out) const {
  if (has_plain_columns()) return add_columns(*this, first, count, raw, out);
  Batch batch(*this, count);
  for (Index done = 0; done < count; done += Batch::capacity)
    batch.add_product(raw, first + done, std::min(Batch::capacity, count - done), out + done);
}

Index Block::width() const {
  Index width = 1;
  for (const Margin& margin : margins) width *= margin.width();
  return width;
}

Index Block::non_zeros() const {
  Index count = 1;
  for (const Margin& margin : margins) count *= margin.non_zeros();
  return count;
}

Design::Design(std::shared_ptr<const Layout> layout, Index rows, std::vector<Block> blocks)
    : layout_(std::move(layout)), rows_(rows), blocks_(std::move(blocks)) {
  require(layout_ && rows >= 0, "a design needs a layout and a number of rows");
  for (const Block& block : blocks_) {
    check_margins(block);
    check_link(block, *layout_);
    Code largest = 0;
    for (Index i = 0; block.codes && i < rows; ++i) largest = std::max(largest, block.codes[i]);
    require(largest < raw_levels(block), "a code lies beyond the last level");
  }
}

Index Design::raw_levels(const Block& block) const {
  const Link& link = *block.link;
  return link.coding ? link.coding->rows() : layout_->parts()[link.part].levels;
}

Matrix Design::multiply(const Matrix& coefficients, Team& team) const {
  require(coefficients.rows() == layout_->size(), "the coefficients do not fit the design");
  const Index responses = coefficients.cols(), stretch = 32 * Batch::capacity;
  std::vector<std::vector<Matrix>> raw;
  for (Index r = 0; r < responses; ++r)
    raw.push_back(raw_coefficients(*this, coefficients.data() + r * coefficients.rows()));
  double flops = 0;
  for (const Block& block : blocks_) flops += 10.0 * rows_ * block.non_zeros() * responses;
  Matrix out(rows_, responses);
  team.each((rows_ + stretch - 1) / stretch, flops, [&](Index task) {
    const Index begin = task * stretch, end = std::min(rows_, begin + stretch);
    out.middleRows(begin, end - begin).setZero();
    for (Index b = 0; b < length(blocks_); ++b)
      for (Index r = 0; r < responses; ++r)
        blocks_[b].add_product(raw[r][b], begin, end - begin, &out(begin, r));
  });
  return out;
}

std::vector<Matrix> Design::level_sums() const {
  std::vector<Matrix> sums(layout_->parts().size());
  for (const Block& block : blocks_) {
    Matrix raw = raw_sums(*this, block);
    if (block.link->basis) raw = dense::cross(*block.link->basis, raw);
    Matrix& own = sums[block.link->part];
    require(!own.size() || own.cols() == raw.cols(), "a part's blocks have unequal levels");
    own = own.size() ? Matrix(own + raw) : raw;
  }
  return sums;
}

Vector Design::column_sums(const double* weights) const {
  std::vector<Matrix> raw;
  for (const Block& block : blocks_) raw.push_back(raw_sums(*this, block, weights));
  return own_sums(*this, raw);
}

std::vector<Matrix> raw_coefficients(const Design& design, const double* theta) {
  const Layout& layout = design.layout();
  std::vector<Matrix> raw;
  for (const Block& block : design.blocks()) {
    const Link& link = *block.link;
    raw.push_back(
        link.raw_coefficients(layout.parts()[link.part], theta + layout.start(link.part)));
  }
  return raw;
}

Vector own_sums(const Design& design, const std::vector<Matrix>& raw) {
  Vector sums = Vector::Zero(design.layout().size());
  for (Index b = 0; b < length(raw); ++b) {
    const Link& link = *design.blocks()[b].link;
    const Matrix own = link.basis ? dense::cross(*link.basis, raw[b]) : raw[b];
    double* out = sums.data() + design.layout().start(link.part);
    for (Index from = 0; from < own.cols(); ++from)
      link.each_level(from, [&](Index level, double weight) {
        for (Index j = 0; j < own.rows(); ++j) out[level * own.rows() + j] += weight * own(j, from);
      });
  }
  return sums;
}

}  // namespace silvafit
