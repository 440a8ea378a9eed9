#include "silvafit/model_file.hpp"

#include <bit>
#include <cmath>
#include <cstring>
#include <fstream>

#include "file/json.hpp"
#include "file/sha256.hpp"

namespace silvafit {
namespace {

using Cause = Refusal::Cause;
using std::to_string;

constexpr std::string_view kMagic = "\x89silvafit\r\n\x1a";
constexpr std::uint32_t kFormat = 2;
constexpr std::uint64_t kHeaderSize = 32, kChecksumSize = 32;
constexpr std::uint64_t kMostBytes = 4'000'000'000, kMostIndexBytes = 64'000'000;

template <class T>
T stored(const char* bytes) {
  static_assert(std::endian::native == std::endian::little);
  T value;
  std::memcpy(&value, bytes, sizeof value);
  return value;
}

[[noreturn]] void refuse(Cause cause, const std::string& words) {
  throw Refusal(cause, "the file is " + words);
}

struct Header {
  std::uint32_t format;
  std::uint64_t index, arrays;

  // From the first bytes of a file of this size.
  Header(std::string_view start, std::uint64_t size) {
    if (!kMagic.starts_with(start.substr(0, kMagic.size())))
      refuse(Cause::foreign, "foreign: it does not begin as one that a model's save() wrote does");
    const std::string has = "it has " + to_string(size) + " bytes";
    if (start.size() < kHeaderSize)
      refuse(Cause::truncated, "truncated: " + has + ". Copy or save it again");
    format = stored<std::uint32_t>(&start[12]);
    index = stored<std::uint64_t>(&start[16]);
    arrays = stored<std::uint64_t>(&start[24]);
    const std::uint64_t whole = kHeaderSize + index + arrays + kChecksumSize;
    if (index > size || arrays > size || whole > size)
      refuse(Cause::truncated,
             "truncated: " + has + ", and its header says more. Copy or save it again");
    if (whole < size)
      refuse(Cause::altered, "altered: " + has + ", and its header says " + to_string(whole) +
                                 ". Copy or save it again");
    if (size > kMostBytes || index > kMostIndexBytes)
      refuse(Cause::too_large,
             "too large: the limits are 4 GB, and 64 MB for its index. Save it with rows=False");
  }
};

// What all the values of one file share.
struct Contents {
  const Json::List& records;
  std::string_view arrays;
  double budget, visited = 0;
  std::size_t last_record = 0;  // The last field that was asked for, to say where a fault lies.
  std::string last_field{};
};

// A value of the index, inside the record at the place `holder`.
class Entry final : public Value::Node {
 public:
  Entry(Contents& file, const Json& json, std::size_t holder)
      : file_(file), json_(json), holder_(holder) {}

  bool is_null() const override { return json_.is_null(); }
  bool is_text() const override { return json_.get<std::string>(); }
  bool is_list() const override { return json_.get<Json::List>(); }
  bool flag() const override { return as<bool>(json_, "expected true or false"); }

  double number() const override {
    if (const auto* word = json_.get<std::string>()) {
      if (*word == "inf") return INFINITY;
      if (*word == "-inf") return -INFINITY;
      if (*word == "nan") return NAN;
    }
    return as<double>(json_, "expected a number");
  }

  std::string text() const override { return copy(as<std::string>(json_, "expected text")); }

  std::vector<Value> list() const override {
    std::vector<Value> items;
    for (const Json& item : as<Json::List>(json_, "expected a list"))
      items.push_back(entry(item, holder_));
    return items;
  }

  Value::Array array() const override {
    const auto& type = as<std::string>(json_["type"], "expected an array");
    if (type == "f8") return array_of<double>();
    if (type == "i8") return array_of<std::int64_t>();
    if (type == "i4") return array_of<std::int32_t>();
    require(type == "u1" || type == "b1", "expected an array of f8, i8, i4, u1 or b1");
    return array_of<std::uint8_t>();
  }

  std::string kind() const override {
    return copy(as<std::string>((*record().first)["record"], "a record has no kind"));
  }

  Value field(std::string_view name) const override {
    const auto [object, place] = record();
    file_.last_record = place;
    file_.last_field = name;
    return entry((*object)[name], place);
  }

  const void* identity() const override { return record().first; }

  void claim(double bytes) const override {
    require(bytes >= 0, "a size is negative");
    if ((file_.budget -= bytes) < 0) throw std::length_error("over the budget");
  }

  double allowance() const override { return file_.budget; }
  double visited() const override { return file_.visited; }

  void visit(double bytes) const override {
    claim(bytes);
    file_.visited += bytes;
  }

  std::vector<std::string> texts() const override {
    const double before = file_.visited;
    std::vector<std::string> found = Node::texts();
    file_.visited = before;
    return found;
  }

 private:
  template <class T>
  static const T& as(const Json& json, const char* otherwise) {
    require(json.get<T>(), otherwise);
    return *json.get<T>();
  }

  static std::size_t below(const Json& json, std::size_t end, const char* otherwise) {
    const double x = as<double>(json, otherwise);
    require(x >= 0 && x < static_cast<double>(end) && x == std::floor(x), otherwise);
    return static_cast<std::size_t>(x);
  }

  std::string copy(const std::string& text) const {
    visit(static_cast<double>(sizeof text + text.size()));
    return text;
  }

  Value entry(const Json& json, std::size_t holder) const {
    visit(sizeof(Entry) + 2 * sizeof(Value));
    return Value(std::make_shared<Entry>(file_, json, holder));
  }

  // The object that this is or refers to, and the place of the record that has it.
  std::pair<const Json*, std::size_t> record() const {
    if (json_.get<Json::Object>()) return {&json_, holder_};
    const std::size_t place = below(json_, holder_, "expected the place of an earlier record");
    require(file_.records[place].get<Json::Object>(), "a record is not an object");
    return {&file_.records[place], place};
  }

  template <class T>
  Matrix array_of() const {
    constexpr const char* outside = "an array lies outside the file";
    const auto& shape = as<Json::List>(json_["shape"], "an array has no shape");
    const auto& order = as<std::string>(json_["order"], "an array has no order");
    require(shape.size() == 1 || shape.size() == 2, "an array must have one or two dimensions");
    require(order == "C" || order == "F", "an array's order must be C or F");
    const std::size_t start = below(json_["start"], file_.arrays.size() + 1, outside);
    const Index rows = below(shape[0], INT32_MAX, outside);
    const Index columns = shape.size() == 2 ? below(shape[1], INT32_MAX, outside) : 1;
    const auto room = static_cast<Index>((file_.arrays.size() - start) / sizeof(T));
    require(!columns || rows <= room / columns, outside);
    // The one side of an empty array is a size that other arrays may be given.
    claim(8.0 * static_cast<double>(std::max({rows * columns, rows, columns})));

    Matrix values(rows, columns);
    const bool by_rows = order == "C" && columns > 1;
    for (Index k = 0; k < values.size(); ++k)
      values(by_rows ? k / columns + k % columns * rows : k) =
          static_cast<double>(stored<T>(&file_.arrays[start + k * sizeof(T)]));
    return values;
  }

  Contents& file_;
  const Json& json_;
  std::size_t holder_;
};

ModelFile predictors_of(const Json& index, Contents& contents) {
  const std::size_t count = contents.records.size();
  const Value top(std::make_shared<Entry>(contents, index, count));
  const Value last(std::make_shared<Entry>(contents, contents.records.back(), count - 1));
  require(last->kind() != "grade_yields",
          "it holds grade yields, which predict once they have prices: save yields.value(prices)");
  const Value components = top["components"];
  Reader reader;
  ModelFile file{reader.read<Predictor>(last), {}};
  if (components)
    for (const Value& component : components->list()) {
      const auto pair = component.list(2);
      file.components.emplace_back(pair[0]->text(), reader.read<Predictor>(pair[1]));
    }
  return file;
}

}  // namespace

ModelFile ModelFile::read(std::string_view bytes) {
  const Header header(bytes, bytes.size());
  if (!bytes.ends_with(sha256(bytes.substr(0, bytes.size() - kChecksumSize))))
    refuse(Cause::altered,
           "altered: its checksum does not match its contents. Copy or save it again");
  if (header.format > kFormat)
    refuse(Cause::newer, "newer than this silvafit: it has format " + to_string(header.format) +
                             ", and this version reads format 2. Upgrade silvafit");
  if (header.format == 1)
    refuse(Cause::older,
           "older than this library reads: it has format 1. Load it in Python and save it again");

  std::string where;
  try {
    require(header.format > 0, "there is no format 0");
    const Json index = Json::parse(bytes.substr(kHeaderSize, header.index));
    const auto* needs = index["requires"].get<Json::List>();
    require(needs || index["requires"].is_null(), "what it requires is not a list");
    if (needs && !needs->empty()) {
      const auto* name = needs->front().get<std::string>();
      require(name, "what it requires has no name");
      refuse(Cause::newer,
             "newer than this silvafit: it requires '" + *name + "'. Upgrade silvafit");
    }
    const auto* records = index["records"].get<Json::List>();
    require(records && !records->empty(), "its index has no list of records");
    Contents contents{*records, bytes.substr(kHeaderSize + header.index, header.arrays),
                      16e6 + 256.0 * static_cast<double>(bytes.size())};
    try {
      return predictors_of(index, contents);
    } catch (const std::invalid_argument&) {
      if (contents.last_record < records->size() && !contents.last_field.empty())
        where = ", on reading '" + contents.last_field + "' of record " +
                to_string(contents.last_record);
      throw;
    }
  } catch (const std::length_error&) {
    refuse(Cause::too_large, "too large: its model needs more memory than its size justifies");
  } catch (const std::invalid_argument& fault) {
    refuse(Cause::invalid, "invalid: its checksum is right, but it does not describe a model (" +
                               (fault.what() + where) + ")");
  }
}

ModelFile ModelFile::open(const std::filesystem::path& path) {
  std::error_code error;
  // Asked first, since opening a pipe would wait for its writer.
  if (!std::filesystem::is_regular_file(path, error)) {
    if (error) refuse(Cause::unreadable, "unreadable: " + error.message());
    refuse(Cause::foreign, "foreign: it is not a regular file");
  }
  // The size is that of the open file, since a save may put another at the path meanwhile.
  std::ifstream stream(path, std::ios::binary | std::ios::ate);
  if (!stream) refuse(Cause::unreadable, "unreadable: " + std::generic_category().message(errno));
  const auto size = static_cast<std::uint64_t>(stream.tellg());
  const auto first = [&](std::uint64_t count) {
    std::string bytes(count, '\0');
    if (!stream.seekg(0).read(bytes.data(), static_cast<std::streamsize>(count)))
      refuse(Cause::unreadable, "unreadable: reading it failed");
    return bytes;
  };
  Header(first(std::min(size, kHeaderSize)), size);
  return read(first(size));
}

}  // namespace silvafit
