#include "silvafit/terms.hpp"

#include <algorithm>

#include "design/batch.hpp"
#include "factor/dense.hpp"

namespace silvafit {
namespace {

// A large tensor whose levels are its first B-splines, within each level of its own, so
// that its equations are banded.
class Banded : public Term {
 public:
  void add_blocks(Rows& rows, const Vector*, const std::vector<Margin>& tensor,
                  std::vector<Block>& blocks) const override {
    const auto first =
        std::ranges::find_if(tensor, [](const Margin& x) { return bool(x.splines); });
    const Index count = first->non_zeros();
    const Code* cells = places(rows, nullptr)[0].codes;
    std::vector<Code*> codes;
    std::vector<double*> entries;
    for (Index j = 0; j < count; ++j) {
      Block& block =
          blocks.emplace_back(Block{link, codes.emplace_back(rows.column<Code>()), tensor});
      block.margins[first - tensor.begin()] = {{entries.emplace_back(rows.column<double>())}, {}};
      std::erase_if(block.margins, [](const Margin& x) { return !x.columns[0]; });
    }
    rows.each(40, [&](Index from, Index size) {
      std::vector<double> values(size * count);
      first->splines->evaluate(first->columns[0] + from, size, first->derivative, codes[0] + from,
                               values.data());
      for (Index i = from; i < from + size; ++i) {
        const Index cell = cells ? cells[i] : 0, level = cell * first->width() + codes[0][i];
        for (Index j = 0; j < count; ++j) {
          codes[j][i] = cell < 0 ? kMissing : Code(level + j);
          entries[j][i] = values[(i - from) * count + j];
        }
      }
    });
  }
};

std::unique_ptr<Term> read_banded(const Value& record, Reader& reader) {
  auto term = std::make_unique<Banded>();
  term->margins = {MarginRecipe::of({record["multiplier"]}, reader)};
  for (const Value& margin : record["margins"]->list()) {
    require(margin->kind() == "splines" && term->margins.size() <= 3, "a band needs B-splines");
    const Index size = term->margins.emplace_back(reader.read<MarginRecipe>(margin))->width();
    (term->margins.size() == 2 ? term->shape.levels : term->shape.width) *= size;
  }
  require(term->margins.size() > 1, "a band needs B-splines");
  if (const Value x = record["grouping"]) {
    term->groupings = {reader.read<Grouping>(x)};
    require((term->shape.levels *= term->groupings[0]->size()) <= INT32_MAX, "too many cells");
  }
  return term;
}

SparseRows coding_of(const Value& record) {
  SparseRows coding;
  coding.width = record["width"].whole(1, INT32_MAX);
  const auto starts = record["starts"].indices(INT32_MAX);
  const auto columns = record["curves"].indices(coding.width);
  const Vector weights = record["weights"].vector();
  coding.starts.assign(starts.begin(), starts.end());
  coding.columns.assign(columns.begin(), columns.end());
  coding.values.assign(weights.begin(), weights.end());
  coding.check();
  return coding;
}

std::unique_ptr<Term> read_levelled(const Value& record, Index number, Reader& reader) {
  auto term = std::make_unique<Term>();
  std::optional<Matrix> basis;
  if (record->kind() == "fixed_part") {
    term->margins = {MarginRecipe::of(record["products"]->list(), reader)};
    for (const Value& owner : record["owners"].list(term->margins[0]->width()))
      term->owners.push_back(owner ? owner->text() : "");
    for (const Value& x : record["groupings"]->list())
      term->groupings.push_back(reader.read<Grouping>(x));
  } else {
    require(record->kind() == "levelled_part", "a design has an unknown kind of part");
    for (const Value& x : record["margins"]->list())
      term->margins.push_back(reader.read<MarginRecipe>(x));
    if (const Value x = record["grouping"]) term->groupings = {reader.read<Grouping>(x)};
    if (const Value x = record["basis"]) basis = x->array();
    term->random = record["random"]->flag();
    require(!term->random || !term->groupings.empty(), "a random term needs levels");
  }
  auto& [levels, width] = term->shape;
  for (const auto& x : term->groupings)
    require((levels *= x->size()) <= INT32_MAX, "too many cells");
  for (const auto& x : term->margins) require((width *= x->width()) <= 20'000, "too many columns");
  require(!basis || basis->rows() == width, "a basis does not suit its margins");
  std::optional<SparseRows> coding;
  if (const Value x = record["coding"]) coding = coding_of(x);
  require(!coding || coding->rows() == levels, "a coding does not suit its levels");
  if (basis) width = basis->cols();
  if (coding) levels = coding->width;
  term->link = std::make_shared<Link>(number, std::move(basis), std::move(coding));
  return term;
}

}  // namespace

std::shared_ptr<const Terms> Terms::read(const Value& record, Reader& reader) {
  const auto terms = std::make_shared<Terms>();
  std::vector<Part> shapes;
  for (const Value& parts : {record["fixed_parts"], record["penalised_parts"]})
    for (const Value& part : parts ? parts->list() : std::vector<Value>()) {
      const std::string kind = part->kind();
      auto term = kind == "banded_part" ? read_banded(part, reader)
                  : kind == "ar1_part"  ? read_autoregressive(part, reader)
                                        : read_levelled(part, length(shapes), reader);
      if (!term->link) term->link = std::make_shared<Link>(length(shapes));
      if (kind != "fixed_part") term->label = part["term"]->text();
      record->claim(16.0 * double(term->shape.levels) * double(term->shape.width));
      shapes.push_back(term->shape);
      terms->parts.push_back(std::move(term));
    }
  terms->layout = std::make_shared<Layout>(std::move(shapes));
  return terms;
}

void Term::add_inputs(std::vector<Input>& inputs, bool known_levels, bool with_levels) const {
  for (const auto& margin : margins) margin->add_inputs(inputs, with_levels);
  if (random && !known_levels) return;
  for (const auto& grouping : groupings) grouping->add_inputs(inputs, with_levels);
}

std::vector<Term::Place> Term::places(Rows& rows, const Vector*) const {
  const Code* cells = nullptr;
  for (Index k = length(groupings); k-- > 0;) {
    const Grouping& grouping = *groupings[k];
    const Code* own = random
                          ? rows.codes(grouping)
                          : rows.known_codes(grouping, Fault::Cause::unseen_level, grouping.text());
    if (cells) {
      Code* both = rows.column<Code>();
      for (Index i = 0; i < rows.size(); ++i)
        both[i] = (cells[i] | own[i]) < 0 ? kMissing : Code(cells[i] * grouping.size() + own[i]);
      own = both;
    }
    cells = own;
  }
  return {{cells, nullptr}};
}

void Term::add_blocks(Rows& rows, const Vector* values, const std::vector<Margin>& tensor,
                      std::vector<Block>& blocks) const {
  if (random && !rows.table().has_levels_of(label)) return;
  for (const auto& [codes, weights] : places(rows, values)) {
    blocks.push_back({link, codes, tensor});
    if (weights) blocks.back().margins.push_back({{weights}, {}});
  }
}

Vector Term::unknown(Rows& rows, const Vector&) const {
  const Eigen::Map<const Eigen::ArrayX<Code>> codes(rows.codes(*groupings[0]), rows.size());
  return (codes < 0).cast<double>();
}

Matrix Term::new_level(const Matrix& root) const {
  require(root.rows() == shape.width && root.cols() == shape.width,
          "a new level's root does not suit its term");
  return link->basis ? dense::cross(root, link->transposed_basis) : root.transpose();
}

std::vector<Margin> Term::tensor(Rows& rows, const std::string* owner) const {
  std::vector<bool> wanted;
  for (Index j = 0; owner && j < length(owners); ++j) wanted.push_back(owners[j] == *owner);
  std::vector<Margin> out;
  out.reserve(margins.size());
  for (const auto& margin : margins)
    out.push_back(margin->at(rows, wanted.empty() ? nullptr : &wanted));
  return out;
}

std::vector<std::vector<Margin>> Term::changes(Rows& rows, const Displacement& moves) const {
  std::vector<std::vector<Margin>> out;
  for (Index k = 0; k < length(margins); ++k) {
    const std::vector<Margin> changed = margins[k]->change(rows, moves);
    if (changed.empty()) continue;
    std::vector<Margin>& own = out.emplace_back(tensor(rows));
    own.insert(own.erase(own.begin() + k), changed.begin(), changed.end());
  }
  return out;
}

Matrix loadings(const std::vector<Margin>& tensor, const Matrix& transposed, const Vector& shares) {
  const Block block{nullptr, nullptr, tensor};
  require(transposed.cols() == block.width(), "a new level's root does not suit its term");
  Matrix out = Matrix::Zero(transposed.rows(), shares.size());
  Batch batch(block, shares.size());
  for (Index first = 0; first < shares.size(); first += Batch::capacity) {
    const Index count = std::min(Batch::capacity, shares.size() - first);
    batch.evaluate(first, count, &shares[first]);
    for (Index i = 0; i < count; ++i)
      for (Index k = 0; shares[first + i] != 0 && k < batch.non_zeros(); ++k)
        out.col(first + i) +=
            batch.values(i)[k] * transposed.col(batch.start(i) + batch.offsets()[k]);
  }
  return out;
}

}  // namespace silvafit
