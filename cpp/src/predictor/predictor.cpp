#include <algorithm>
#include <cmath>
#include <numeric>

#include "calibration/snapshot.hpp"
#include "predictor/composites.hpp"

namespace silvafit {
namespace {

constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
constexpr Index kStretch = 2048;
// The factors of so many plots stay in the cache, and those of eight times as many do not.
constexpr Index kCachedPlots = 256;

// The request, with the errors of these rows alone.
Request for_rows(const Request& request, const Rows& rows) {
  Request out{request.prediction,
              request.original,
              request.correction,
              request.random,
              request.level,
              request.weights,
              {},
              request.link};
  for (const Displacement& moves : request.errors) {
    Displacement& own = out.errors.emplace_back();
    for (const auto& [name, steps] : moves) {
      require(steps.size() == rows.table().rows(), "an error needs a value for each row");
      own[name] = Vector::NullaryExpr(rows.size(),
                                      [&, &all = steps](Index i) { return all[rows.position(i)]; });
    }
  }
  return out;
}

void answer_stretch(const Predictor& model, Rows& all, const Request& request,
                    const Question& question, std::span<double* const> out) {
  std::uint32_t* flags = all.findings().flags;
  std::vector<char> missing(all.size());
  if (question.complete) model.mark_missing(all, request.random, missing);
  for (Index i = 0; flags && i < all.size(); ++i) flags[all.position(i)] = missing[i];
  std::optional<Rows> some;
  if (std::ranges::count(missing, 1)) {
    some.emplace(all.take(unflagged(missing)));
    for (double* column : out)
      for (Index i = 0; column && i < all.size(); ++i) column[all.position(i)] = kNaN;
  }
  Rows& rows = some ? *some : all;
  if (question.inspect) model.inspect(rows, request.random);
  if (!question.columns) return;
  const Matrix answers = request.errors.empty() ? question.columns(rows, request)
                                                : question.columns(rows, for_rows(request, rows));
  require(answers.cols() >= length(out), "the question has fewer answers");
  for (Index k = 0; k < length(out); ++k)
    for (Index i = 0; out[k] && i < rows.size(); ++i) out[k][rows.position(i)] = answers(i, k);
}

// The rows of each kCachedPlots plots together, by a counting sort. Empty if neighbouring rows
// mostly share them already.
std::vector<Index> rows_by_plot(const Grouping& plots, Table& table, Team& team) {
  Findings none;
  Rows rows(table, 0, table.rows(), team, none);
  const std::span codes(rows.codes(plots), rows.size());
  const auto bucket = [](Code code) { return std::max<Index>(code, 0) / kCachedPlots; };
  Index jumps = 0;
  for (Index i = 1; i < length(codes); ++i) jumps += bucket(codes[i]) != bucket(codes[i - 1]);
  if (4 * jumps < length(codes)) return {};
  std::vector<Index> starts(plots.size() / kCachedPlots + 2), order(codes.size());
  for (const Code code : codes) ++starts[bucket(code) + 1];
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  for (Index i = 0; i < length(codes); ++i) order[starts[bucket(codes[i])]++] = i;
  return order;
}

// No answer depends on the `order`, which is the table's own if it is empty.
std::vector<Caveat> answer_in_order(const Predictor& model, Table& table, const Request& request,
                                    const Question& question, std::span<double* const> out,
                                    std::uint32_t* flags, Team& team,
                                    const std::vector<Index>& order) {
  // A table without rows is asked too, since what the model lacks does not depend on them.
  const Index count = std::max<Index>((table.rows() + kStretch - 1) / kStretch, 1);
  std::vector<Findings> findings(count, Findings{flags});
  std::vector<std::exception_ptr> faults(count);
  std::atomic<Index> first_fault = count;
  team.each(count, 200.0 * double(table.rows()), [&](Index task) {
    if (task > first_fault) return;
    Team alone;
    const Index first = task * kStretch, size = std::min(kStretch, table.rows() - first);
    const auto stretch = [&] {
      if (order.empty()) return Rows(table, first, size, alone, findings[task]);
      std::vector places(order.begin() + first, order.begin() + first + size);
      if (!std::ranges::is_sorted(places)) std::ranges::sort(places);
      return Rows(table, 0, table.rows(), alone, findings[task]).take(places);
    };
    try {
      Rows rows = stretch();
      answer_stretch(model, rows, request, question, out);
    } catch (const std::invalid_argument&) {
      // The earliest is the one to tell, whichever thread met its own first.
      faults[task] = std::current_exception();
      if (task < first_fault) first_fault = task;
    }
  });
  for (const auto& fault : faults)
    if (fault) std::rethrow_exception(fault);
  std::vector<Caveat> caveats;
  for (Findings& found : findings)
    for (Caveat& caveat : found.caveats) {
      const auto same = std::ranges::find_if(caveats, [&](const Caveat& x) {
        return x.cause == caveat.cause && x.source == caveat.source && x.members == caveat.members;
      });
      if (same == caveats.end()) {
        caveats.push_back(std::move(caveat));
        continue;
      }
      if (caveat.row < same->row) std::swap(caveat, *same);
      same->count += caveat.count;
    }
  return caveats;
}

}  // namespace

std::shared_ptr<const Predictor> Predictor::read(const Value& record, Reader& reader) {
  const std::string kind = record->kind();
  if (kind == "snapshot") return read_snapshot(record, reader);
  if (kind == "mixed_fit" || kind == "grade_fit" || kind == "calibrated_fit" ||
      kind == "generalised_fit")
    return read_linear(record, reader);
  if (kind == "equation" || kind == "nonlinear_fit" || kind == "system_fit")
    return read_curve(record, reader);
  const auto read = kind == "product"               ? read_product
                    : kind == "chain"               ? read_chain
                    : kind == "average"             ? read_average
                    : kind == "positive_components" ? read_shares
                    : kind == "by_group"            ? read_by_group
                    : kind == "nonlinear_mixed_fit" ? read_mixed_curve
                                                    : nullptr;
  require(read, "a record is not a model");
  const auto model = read(record, reader);
  record->claim(4096.0 * double(model->models));  // Shared members may not multiply without end.
  return model;
}

// What a new observation has beyond the mean's error.
Vector Predictor::residual_variance(Rows& rows, const Request& request) const {
  Request own{true, false, Correction::normal, has_levels(rows), 0.95, request.weights};
  std::vector<char> missing(rows.size());
  mark_missing(rows, own.random, missing);
  const std::vector<Index> places = unflagged(missing);
  Rows complete = rows.take(places);
  Eigen::ArrayXd excess = interval(complete, own).col(kSe).array().square();
  own.prediction = false;
  excess -= interval(complete, own).col(kSe).array().square();
  Vector out = Vector::Constant(rows.size(), kNaN);
  out(places) = (excess < 0).select(0.0, excess);
  return out;
}

std::vector<Index> unflagged(const std::vector<char>& flags) {
  std::vector<Index> places;
  for (Index i = 0; i < length(flags); ++i)
    if (!flags[i]) places.push_back(i);
  return places;
}

std::vector<Caveat> answer(const Predictor& model, Table& table, const Request& request,
                           const Question& question, std::span<double* const> out,
                           std::uint32_t* flags, Team& team) {
  // An estimate alone costs less than ordering its row.
  if (out.size() > 1 && request.random && table.chosen_terms.empty() && model.plots &&
      std::min(model.plots->size(), table.rows()) > 8 * kCachedPlots) {
    try {
      const auto order = rows_by_plot(*model.plots, table, team);
      return answer_in_order(model, table, request, question, out, flags, team, order);
    } catch (const std::invalid_argument&) {
      // The table's own order finds its earliest fault.
    }
  }
  return answer_in_order(model, table, request, question, out, flags, team, {});
}

}  // namespace silvafit
