#include "silvafit/columns.hpp"

#include <algorithm>
#include <bit>
#include <cmath>
#include <cstring>
#include <numeric>
#include <string_view>

namespace silvafit {
namespace {

// The rows in a few long runs, one to a task.
struct Runs {
  explicit Runs(Index size) : rows(size), count(std::clamp<Index>(size >> 17, 1, 8)) {}

  // Calls visit(run, first row, end row).
  template <class Visit>
  void each(Team& team, Visit visit) const {
    team.each(count, 4.0 * rows,
              [&](Index run) { visit(run, run * rows / count, (run + 1) * rows / count); });
  }

  Index rows, count;
};

std::uint64_t mixed(std::uint64_t bits) { return (bits ^ bits >> 32) * 0x9E3779B97F4A7C15; }

template <class T>
std::uint64_t hash_of(T number) {
  if constexpr (std::is_integral_v<T>) return mixed(mixed(number));
  return mixed(mixed(std::bit_cast<std::uint64_t>(static_cast<double>(number))));
}

std::uint64_t hash_of(std::string_view bytes) {
  std::uint64_t hash = 0, word;
  std::size_t i = 0;
  for (; i + 8 <= bytes.size(); i += 8) {
    std::memcpy(&word, bytes.data() + i, 8);
    hash = mixed(hash + word);
  }
  for (word = 0; i < bytes.size(); ++i) word = word << 8 | static_cast<unsigned char>(bytes[i]);
  return mixed(mixed(hash + word));
}

// Numbers keys in order of appearance, by a hash table with linear probing.
template <class Key>
class Numbering {
 public:
  Code find(Key key) const { return slots_[slot_of(key)]; }

  Code operator()(Key key) {
    const std::size_t slot = slot_of(key);
    return slots_[slot] >= 0 ? slots_[slot] : add(key, slot);
  }

  std::vector<Key> keys;

 private:
  std::size_t slot_of(Key key) const {
    std::size_t i = hash_of(key) >> (64 - bits_);
    while (slots_[i] >= 0 && keys[slots_[i]] != key) i = (i + 1) & (slots_.size() - 1);
    return i;
  }

  Code add(Key key, std::size_t slot) {
    const Code code = slots_[slot] = Code(keys.size());
    keys.push_back(key);
    if (4 * keys.size() > slots_.size()) {
      slots_.assign(std::size_t{1} << ++bits_, -1);
      for (Code known = 0; known <= code; ++known) slots_[slot_of(keys[known])] = known;
    }
    return code;
  }

  int bits_ = 8;
  std::vector<Code> slots_ = std::vector<Code>(1 << bits_, -1);
};

// Leaves the distinct keys, and gives each key's position among them. Numbers come out ascending,
// and records in order of appearance.
template <class Key>
std::vector<Code> deduplicate(std::vector<Key>& keys) {
  std::vector<Code> positions(keys.size());
  if constexpr (std::is_arithmetic_v<Key>) {
    std::vector<std::pair<Key, Code>> sorted(keys.size());
    for (Code i = 0; i < length(keys); ++i) sorted[i] = {keys[i], i};
    std::ranges::sort(sorted, {}, &std::pair<Key, Code>::first);
    keys.clear();
    for (const auto& [key, i] : sorted) {
      if (keys.empty() || keys.back() != key) keys.push_back(key);
      positions[i] = Code(keys.size() - 1);
    }
  } else {
    Numbering<Key> numbering;
    for (Index i = 0; i < length(keys); ++i) positions[i] = numbering(keys[i]);
    keys = std::move(numbering.keys);
  }
  return positions;
}

// The first rows hold most of the keys, so the runs share a table of those, and each numbers only
// the others that it meets.
template <class Key, class KeyOf, class Missing>
std::vector<Key> code_by_hash(Runs runs, KeyOf key_of, Missing missing, Code* codes, Team& team) {
  require(runs.rows <= std::numeric_limits<Code>::max(), "a column has too many rows");
  const Index leading = runs.count > 1 ? runs.rows / 16 : runs.rows;
  Numbering<Key> shared;
  for (Index i = 0; i < leading; ++i) codes[i] = missing(i) ? -1 : shared(key_of(i));
  const Code known = Code(shared.keys.size());
  std::vector<std::vector<Key>> others(runs.count);
  runs.each(team, [&](Index run, Index first, Index end) {
    Numbering<Key> numbering;
    const auto code_of = [&](Key key) {
      const Code code = shared.find(key);
      return code >= 0 ? code : known + numbering(key);
    };
    for (Index i = std::max(first, leading); i < end; ++i)
      codes[i] = missing(i) ? -1 : code_of(key_of(i));
    others[run] = std::move(numbering.keys);
  });
  std::vector<Key> keys = std::move(shared.keys);
  std::vector<Index> shifts;
  for (const auto& of_run : others) {
    shifts.push_back(length(keys) - known);
    keys.insert(keys.end(), of_run.begin(), of_run.end());
  }
  const std::vector<Code> positions = deduplicate(keys);
  runs.each(team, [&](Index run, Index first, Index end) {
    for (Index i = first; i < end; ++i)
      if (codes[i] >= 0) codes[i] = positions[codes[i] + (codes[i] < known ? 0 : shifts[run])];
  });
  return keys;
}

// For whole numbers among the `span` from `low`, which a table can list directly.
template <class T, class KeyOf, class Missing>
std::vector<T> code_by_range(Runs runs, KeyOf key_of, Missing missing, T low, Code span,
                             Code* codes, Team& team) {
  std::vector<std::atomic<bool>> seen(span);
  runs.each(team, [=, flags = seen.data()](Index, Index first, Index end) {
    for (Index i = first; i < end; ++i) {
      const Code offset = codes[i] = missing(i) ? -1 : Code(key_of(i) - low);
      if (offset >= 0 && !flags[offset].load(std::memory_order_relaxed))
        flags[offset].store(true, std::memory_order_relaxed);
    }
  });
  std::vector<T> distinct;
  std::vector<Code> ranks(span);
  for (Code offset = 0; offset < span; ++offset) {
    ranks[offset] = Code(distinct.size());
    if (seen[offset]) distinct.push_back(T(low + offset));
  }
  if (length(distinct) < span)
    runs.each(team, [&](Index, Index first, Index end) {
      for (Index i = first; i < end; ++i)
        if (codes[i] >= 0) codes[i] = ranks[codes[i]];
    });
  return distinct;
}

template <class T, class KeyOf, class Missing>
std::vector<T> code_numbers(Runs runs, KeyOf key_of, Missing missing, Code* codes, Team& team) {
  std::vector<T> lows(runs.count), highs(runs.count);
  std::atomic<bool> fractions = false;
  runs.each(team, [&](Index run, Index first, Index end) {
    T low = std::numeric_limits<T>::max(), high = std::numeric_limits<T>::lowest();
    for (Index i = first; i < end; ++i) {
      if (missing(i)) continue;
      const T key = key_of(i);
      low = std::min(low, key), high = std::max(high, key);
      if constexpr (std::is_floating_point_v<T>)
        if (!(std::abs(key) < 0x1p53) || key != T(std::int64_t(key))) return void(fractions = true);
    }
    lows[run] = low, highs[run] = high;
  });
  const T low = std::ranges::min(lows), high = std::ranges::max(highs);
  if (!fractions && low <= high) {
    // Unsigned, since the difference of two signed numbers may overflow.
    using Whole = std::conditional_t<std::is_integral_v<T>, T, std::int64_t>;
    const auto range = std::uint64_t(Whole(high)) - std::uint64_t(Whole(low));
    if (range < std::min<std::uint64_t>(4 * runs.rows + 1024, 1 << 30))
      return code_by_range(runs, key_of, missing, low, Code(range + 1), codes, team);
  }
  return code_by_hash<T>(runs, key_of, missing, codes, team);
}

void include(Survey& all, const Survey& later) {
  if (all.first_infinite < 0) all.first_infinite = later.first_infinite;
  all.any_nan |= later.any_nan;
  all.minimum = std::min(all.minimum, later.minimum);
  all.maximum = std::max(all.maximum, later.maximum);
}

// Rows that fit the cache. Where all are finite, as most are, vector instructions do the work.
Survey survey_block(const double* values, Index first, Index end) {
  const Eigen::Map<const Eigen::ArrayXd> x(values + first, end - first);
  if (std::isfinite(x.sum())) return {-1, false, x.minCoeff(), x.maxCoeff()};
  Survey found;
  for (Index i = first; i < end; ++i) {
    const double value = values[i];
    if (std::isfinite(value))
      include(found, {-1, false, value, value});
    else
      include(found, {std::isinf(value) ? i : -1, std::isnan(value)});
  }
  return found;
}

}  // namespace

Survey survey(std::span<const double> values, Team& team) {
  constexpr Index block = 1024;
  const Runs runs(length(values));
  std::vector<Survey> of_runs(runs.count);
  runs.each(team, [&](Index run, Index first, Index end) {
    for (; first < end; first += block)
      include(of_runs[run], survey_block(values.data(), first, std::min(end, first + block)));
  });
  Survey all;
  for (const Survey& run : of_runs) include(all, run);
  // Which of −0 and 0 wins would depend on where the column lies in memory.
  all.minimum += 0.0, all.maximum += 0.0;
  return all;
}

template <class T>
std::vector<T> code_sorted(std::span<const T> values, const bool* missing, Code* codes,
                           Team& team) {
  const T* x = values.data();
  const auto key_of = [=](Index i) { return T(x[i] + T(0)); };  // So −0 hashes as 0.
  const auto absent = [=](Index i) { return (missing && missing[i]) || x[i] != x[i]; };
  return code_numbers<T>(Runs(length(values)), key_of, absent, codes, team);
}

template std::vector<std::int16_t> code_sorted(std::span<const std::int16_t>, const bool*, Code*,
                                               Team&);
template std::vector<std::int32_t> code_sorted(std::span<const std::int32_t>, const bool*, Code*,
                                               Team&);
template std::vector<std::int64_t> code_sorted(std::span<const std::int64_t>, const bool*, Code*,
                                               Team&);
template std::vector<std::uint64_t> code_sorted(std::span<const std::uint64_t>, const bool*, Code*,
                                                Team&);
template std::vector<double> code_sorted(std::span<const double>, const bool*, Code*, Team&);
template std::vector<long double> code_sorted(std::span<const long double>, const bool*, Code*,
                                              Team&);

std::vector<std::int64_t> code_pairs(std::span<const Code> first, const Code* second,
                                     Code second_levels, Code* codes, Team& team) {
  const auto key_of = [=](Index i) { return std::int64_t{first[i]} * second_levels + second[i]; };
  const auto absent = [=](Index i) { return (first[i] | second[i]) < 0; };
  return code_numbers<std::int64_t>(Runs(length(first)), key_of, absent, codes, team);
}

std::vector<Index> code_records(const char* records, Index rows, Index width, Code* codes,
                                Team& team) {
  const auto key_of = [=](Index i) { return std::string_view(records + i * width, width); };
  const auto absent = [](Index) { return false; };
  std::vector<Index> first_rows;
  for (const auto key : code_by_hash<std::string_view>(Runs(rows), key_of, absent, codes, team))
    first_rows.push_back(width ? (key.data() - records) / width : 0);
  return first_rows;
}

}  // namespace silvafit
