// Any file gives a model or a refusal, and any model gives answers or a status. See .ci/fuzz.
#include <algorithm>
#include <cstring>
#include <iterator>
#include <random>
#include <string>
#include <vector>

#include "check.hpp"
#include "sealed.hpp"
#include "silvafit.h"

extern "C" size_t LLVMFuzzerMutate(uint8_t* data, size_t size, size_t most);

namespace {

// An input is read as a model file, but only the length of its index is believed.
struct Sections {
  std::string index, arrays;

  Sections(const uint8_t* data, size_t size) {
    if (size < 64) return;
    uint64_t length;
    std::memcpy(&length, data + 16, 8);
    index.assign(data + 32, data + 32 + std::min<uint64_t>(length, size - 64));
    arrays.assign(data + 32 + index.size(), data + size - 32);
  }
};

// Changes that leave the JSON well formed reach the records' own checks, and those behind them.
class Mutator {
 public:
  Mutator(Sections& file, unsigned seed)
      : index_(file.index), arrays_(file.arrays), random_(seed) {}

  void mutate() {
    const size_t choice = below(16);
    if (choice == 0) return change_bytes(index_);
    if (choice == 1) return change_bytes(arrays_);
    if (choice < 7) return change_array();
    const auto starts = value_starts();
    if (starts.empty()) return change_bytes(index_);
    const size_t at = one_of(starts);
    const std::string old = value_at(at);
    if (choice < 9) return void(index_.replace(at, old.size(), like(at, starts)));
    if (choice == 9 && index_[at - 1] != ':') {
      if (below(2)) return void(index_.insert(at, old + ","));
      return void(index_.erase(at, old.size() + (index_[at + old.size()] == ',')));
    }
    index_.replace(at, old.size(), choice == 10 ? one_of(kOddValues) : changed(old, at, starts));
  }

 private:
  static constexpr double kOddNumbers[] = {0,      -1,     1,    2,     0.5,    7,      8,
                                           129,    1e3,    3e4,  1e6,   1e8,    0x1p31, 0x1p31 - 1,
                                           0x1p32, 0x1p53, 4e18, -4e18, 1e-300, 1e300,  -1e300};
  static constexpr const char* kOddValues[] = {"null", "[]",      "{}",      "true",    "false",
                                               "\"\"", "\"nan\"", "\"inf\"", "\"-inf\""};

  size_t below(size_t count) { return random_() % count; }
  template <class Choices>
  auto one_of(const Choices& choices) -> std::decay_t<decltype(choices[0])> {
    return choices[below(std::size(choices))];
  }

  double changed(double x) {
    const double close[] = {x + 1, x - 1, 2 * x, -x, x + 8, std::floor(x / 2), 1.0 * below(40)};
    return below(2) ? one_of(close) : one_of(kOddNumbers);
  }

  std::string changed(const std::string& old, size_t at, const std::vector<size_t>& starts) {
    if (old == "true" || old == "false") return old == "true" ? "false" : "true";
    if (old.find_first_of("-0123456789") != 0) return like(at, starts);
    char digits[32];
    std::snprintf(digits, sizeof digits, "%.17g", changed(std::atof(old.c_str())));
    return digits;
  }

  // Another value of the file, if possible one that starts alike.
  std::string like(size_t at, const std::vector<size_t>& starts) {
    size_t other = one_of(starts);
    for (int i = 0; i < 20 && index_[other] != index_[at]; ++i) other = one_of(starts);
    return value_at(other);
  }

  // Names are left out: a colon follows them.
  std::vector<size_t> value_starts() const {
    std::vector<size_t> starts;
    for (size_t i = 0; (i = index_.find_first_of(":,[", i)) != index_.npos;)
      if (index_[++i] != '"' || index_[index_.find('"', i + 1) + 1] != ':') starts.push_back(i);
    return starts;
  }

  std::string value_at(size_t start) const {
    size_t end = start;
    for (int depth = 0, quoted = 0; end < index_.size(); ++end) {
      const char c = index_[end];
      quoted ^= c == '"';
      if (quoted) continue;
      if (!depth && (c == ',' || c == ':' || c == ']' || c == '}')) break;
      depth += (c == '[' || c == '{') - (c == ']' || c == '}');
    }
    return index_.substr(start, end - start);
  }

  // One value of one array, in that array's type, however small it is beside the others.
  void change_array() {
    std::vector<size_t> arrays;
    for (size_t i = 0; (i = index_.find("{\"type\":\"", i + 1)) != index_.npos;)
      arrays.push_back(i);
    if (arrays.empty()) return;
    const std::string array = value_at(one_of(arrays));
    const auto after = [&](const char* mark) -> size_t {
      const size_t at = array.find(mark);
      return at == array.npos ? 0 : std::strtoull(&array[at + std::strlen(mark)], nullptr, 10);
    };
    const size_t start = after("\"start\":");
    const size_t item = below(std::max<size_t>(1, after("[") * (1 + below(4))));
    if (array.find("f8") != array.npos) return change<double>(start + 8 * item);
    if (array.find("i8") != array.npos) return change<int64_t>(start + 8 * item);
    if (array.find("i4") != array.npos) return change<int32_t>(start + 4 * item);
    change<uint8_t>(start + item);
  }

  template <class T>
  void change(size_t at) {
    if (at > arrays_.size() || arrays_.size() - at < sizeof(T)) return;
    T value;
    std::memcpy(&value, &arrays_[at], sizeof value);
    const double x = changed(static_cast<double>(value));
    if constexpr (std::is_integral_v<T>)
      value = static_cast<T>(static_cast<int64_t>(std::clamp(x, -9e18, 9e18)));
    else
      value = below(6) ? x : below(2) ? NAN : INFINITY;
    std::memcpy(&arrays_[at], &value, sizeof value);
  }

  void change_bytes(std::string& bytes) {
    const size_t size = bytes.size();
    bytes.resize(size + 16);
    bytes.resize(LLVMFuzzerMutate(reinterpret_cast<uint8_t*>(bytes.data()), size, bytes.size()));
  }

  std::string &index_, &arrays_;
  std::mt19937 random_;
};

void predict(const sf_model* model) {
  // The last row has unseen levels. The others get further, since they refuse nothing.
  constexpr size_t rows = 5;
  const double numbers[rows] = {12, 21, NAN, 3, 5e4};
  const char* const dates[rows] = {"2020-01-13", "2020-03-02", nullptr, "2021-01-01", "0001-01-01"};
  const size_t count = sf_model_input_count(model);
  std::vector<const char*> labels(rows * count, "unseen");
  std::vector<sf_column> columns;
  for (size_t j = 0; j < count; ++j) {
    sf_input input{};
    input.size = sizeof input;
    CHECK(sf_model_input(model, j, &input) == SF_OK);
    for (size_t i = 0; input.level_count && i + 1 < rows; ++i)
      labels[rows * j + i] = input.levels[i * (input.level_count - 1) / (rows - 2)];
    if (input.kind == SF_INPUT_NUMBER)
      columns.push_back({input.name, numbers, nullptr});
    else
      columns.push_back(
          {input.name, nullptr, input.kind == SF_INPUT_DATE ? dates : &labels[rows * j]});
  }

  const sf_options requests[] = {
      {sizeof(sf_options), 0, SF_SCALE_MODEL, SF_CORRECTION_NORMAL, 0, 0, nullptr},
      {sizeof(sf_options), 1, SF_SCALE_ORIGINAL, SF_CORRECTION_NORMAL, 0, 0, nullptr},
      {sizeof(sf_options), 0, SF_SCALE_ORIGINAL, SF_CORRECTION_SMEARING, 1, 0, nullptr},
      {sizeof(sf_options), 1, SF_SCALE_ORIGINAL, SF_CORRECTION_DELTA, 0, 0,
       sf_model_component(model, 0)}};
  double out[5][rows];
  uint32_t flags[rows];
  const sf_answers answers{sizeof answers, out[0], out[1], out[2], out[3], out[4], flags};
  for (const sf_options& options : requests) {
    const size_t asked = &options == &requests[3] ? rows : rows - 1;
    const int status = sf_predict(model, columns.data(), count, asked, &options, &answers);
    CHECK(status != SF_ERROR_INTERNAL && status != SF_ERROR_MEMORY);
  }
}

}  // namespace

extern "C" size_t LLVMFuzzerCustomMutator(uint8_t* data, size_t size, size_t most, unsigned seed) {
  Sections file(data, size);
  Mutator(file, seed).mutate();
  const std::string bytes = sealed(file.index, file.arrays);
  return bytes.size() > most ? size : bytes.copy(reinterpret_cast<char*>(data), most);
}

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const Sections file(data, size);
  const std::string bytes = sealed(file.index, file.arrays);
  sf_model* model;
  const int status = sf_model_read(bytes.data(), bytes.size(), &model);
  CHECK(status == SF_OK || status == SF_ERROR_INVALID || status == SF_ERROR_NEWER ||
        (status == SF_ERROR_MEMORY && std::strstr(sf_last_error(), "too large")));
  if (model) predict(model);
  sf_model_close(model);
  return 0;
}
