#include "silvafit/design.hpp"

#include <algorithm>

#include "design/batch.hpp"
#include "factor/dense.hpp"
#include "support/widths.hpp"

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

void add_rows(const Batch& batch, Index count, const Matrix& raw, double* __restrict out) {
  const Index non_zeros = batch.non_zeros();
  const Code* offsets = batch.offsets();
  with_width<4>(batch.run(), [&](auto known) {
    constexpr int run = known ? known : 1;
    using Piece = Eigen::Array<double, run, 1>;
    const auto at = [](const double* first) { return Eigen::Map<const Piece>(first); };
    const double* values = batch.values(0);
    for (Index i = 0; i < count; ++i, values += non_zeros) {
      if (batch.level(i) < 0) continue;
      const double* own = &raw(batch.start(i), batch.level(i));
      Piece sum = at(values) * at(own);
      for (Index j = run; j < non_zeros; j += run) sum += at(values + j) * at(own + offsets[j]);
      out[i] += sum.sum();
    }
  });
}

// Plain columns need no batch.
void add_columns(const Block& block, Index first, Index count, const Matrix& raw,
                 double* __restrict out) {
  const Code* codes = block.codes ? block.codes + first : nullptr;
  for (Index j = 0, width = raw.rows(); j < width; ++j) {
    const double *column = block.margins[0].columns[j], *own = raw.data() + j;
    const auto value = [&](Index i) { return column ? column[first + i] : 1.0; };
    if (codes) {
      for (Index i = 0; i < count; ++i)
        if (codes[i] >= 0) out[i] += own[codes[i] * width] * value(i);
    } else {
      for (Index i = 0; i < count; ++i) out[i] += *own * value(i);
    }
  }
}

Matrix raw_sums(const Design& design, const Block& block, const double* weights = nullptr) {
  Matrix sums = Matrix::Zero(block.width(), design.raw_levels(block));
  if (weights && block.has_plain_columns() && !block.codes) {
    const Eigen::Map<const Vector> all(weights, design.rows());
    for (Index j = 0; const double* column : block.margins[0].columns)
      sums(j++, 0) = column ? dense::dot(column, weights, all.size()) : all.sum();
    return sums;
  }
  Batch batch(block, design.rows());
  for (Index first = 0; first < design.rows(); first += Batch::capacity) {
    const Index count = std::min(Batch::capacity, design.rows() - first);
    batch.evaluate(first, count, weights ? weights + first : nullptr);
    with_width<4>(batch.run(), [&](auto known) {
      using Piece = Eigen::Array<double, known ? known : 1, 1>;
      const Index non_zeros = batch.non_zeros();
      for (Index i = 0; i < count; ++i) {
        if (batch.level(i) < 0) continue;
        double* own = &sums(batch.start(i), batch.level(i));
        const double* values = batch.values(i);
        for (Index j = 0; j < non_zeros; j += Piece::SizeAtCompileTime)
          Eigen::Map<Piece>(own + batch.offsets()[j]) += Eigen::Map<const Piece>(values + j);
      }
    });
  }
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
  for (Index done = 0; done < count; done += Batch::capacity) {
    const Index rows = std::min(Batch::capacity, count - done);
    batch.evaluate(first + done, rows);
    add_rows(batch, rows, raw, out + done);
  }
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
  std::vector<Matrix> raw;
  double flops = 0;
  for (const Block& block : blocks_) {
    flops += 10.0 * rows_ * block.non_zeros() * responses;
    const Index part = block.link->part;
    for (Index r = 0; r < responses; ++r)
      raw.push_back(block.link->raw_coefficients(layout_->parts()[part],
                                                 &coefficients(layout_->start(part), r)));
  }
  Matrix out(rows_, responses);
  team.each((rows_ + stretch - 1) / stretch, flops, [&](Index task) {
    const Index begin = task * stretch, end = std::min(rows_, begin + stretch);
    out.middleRows(begin, end - begin).setZero();
    for (Index b = 0; b < length(blocks_); ++b)
      for (Index r = 0; r < responses; ++r)
        blocks_[b].add_product(raw[b * responses + r], begin, end - begin, &out(begin, r));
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
  Vector sums = Vector::Zero(layout_->size());
  for (const Block& block : blocks_) {
    const Link& link = *block.link;
    Matrix raw = raw_sums(*this, block, weights);
    if (link.basis) raw = dense::cross(*link.basis, raw);
    for (Index from = 0; from < raw.cols(); ++from)
      link.each_level(from, [&](Index level, double weight) {
        sums.segment(layout_->start(link.part) + level * raw.rows(), raw.rows()) +=
            weight * raw.col(from);
      });
  }
  return sums;
}

}  // namespace silvafit
