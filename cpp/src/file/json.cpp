#include "file/json.hpp"

#include <algorithm>
#include <charconv>

#include "silvafit/table.hpp"

namespace silvafit {
namespace {

constexpr int kMostBrackets = 16;

void append_utf8(std::string& text, unsigned code) {
  const int more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
  constexpr unsigned leads[] = {0, 0xC0, 0xE0, 0xF0};
  text += static_cast<char>(leads[more] | code >> 6 * more);
  for (int k = more; k-- > 0;) text += static_cast<char>(0x80 | (code >> 6 * k & 0x3F));
}

class Parser {
 public:
  explicit Parser(std::string_view text) : rest_(text), size_(text.size()) {}

  Json document() {
    Json found = value(0);
    skip_space();
    expect(rest_.empty(), "the end");
    return found;
  }

 private:
  Json value(int depth) {
    if (token("null")) return {};
    if (token("true")) return {true};
    if (token("false")) return {false};
    if (token("\"")) return {text()};
    const bool is_list = token("[");
    if (!is_list && !token("{")) return {number()};
    require(depth < kMostBrackets, "its index nests more than 16 brackets");
    return is_list ? Json{list(depth + 1)} : Json{object(depth + 1)};
  }

  Json::List list(int depth) {
    Json::List items;
    while (!token("]")) {
      expect(items.empty() || token(","), "',' or ']'");
      items.push_back(value(depth));
    }
    return items;
  }

  Json::Object object(int depth) {
    Json::Object members;
    while (!token("}")) {
      expect(members.empty() || token(","), "',' or '}'");
      expect(token("\""), "a name");
      std::string name = text();
      expect(token(":"), "':'");
      members.push_back({std::move(name), value(depth)});
    }
    std::sort(members.begin(), members.end(), [](auto& a, auto& b) { return a.name < b.name; });
    for (std::size_t i = 1; i < members.size(); ++i)
      expect(members[i - 1].name != members[i].name, "each name once");
    return members;
  }

  double number() {
    const std::string_view start = rest_;
    take("-");
    if (!take("0")) digits();
    if (take(".")) digits();
    if (take("e") || take("E")) {
      if (!take("+")) take("-");
      digits();
    }
    const auto found = parse_number(start.substr(0, start.size() - rest_.size()));
    expect(found.has_value(), "a number in range");
    return *found;
  }

  void digits() { expect(skip("0123456789"), "a value"); }

  // From after the opening quote.
  std::string text() {
    std::string found;
    while (!take("\"")) {
      if (take("\\u")) {
        append_utf8(found, code_point());
      } else if (take("\\")) {
        const auto which = std::string_view("\"\\/bfnrt").find(next());
        expect(which != std::string_view::npos, "an escape");
        found += "\"\\/\b\f\n\r\t"[which];
      } else {
        found += next();
      }
    }
    return found;
  }

  unsigned code_point() {
    const unsigned high = code_unit();
    const std::string_view after = rest_;
    if (high >> 10 == 0x36 && take("\\u"))
      if (const unsigned low = code_unit(); low >> 10 == 0x37)
        return 0x10000 + ((high & 0x3FF) << 10 | (low & 0x3FF));
    rest_ = after;
    return high;
  }

  unsigned code_unit() {
    const char hex[] = {next(), next(), next(), next()};
    unsigned unit = 0;
    expect(std::from_chars(hex, hex + 4, unit, 16).ptr == hex + 4, "four hexadecimal digits");
    return unit;
  }

  char next() {
    const unsigned char c = rest_.empty() ? 0 : rest_[0];
    expect(c >= 0x20 && c < 0x80, "a character of ASCII text");
    rest_.remove_prefix(1);
    return static_cast<char>(c);
  }

  bool take(std::string_view word) {
    if (!rest_.starts_with(word)) return false;
    rest_.remove_prefix(word.size());
    return true;
  }

  bool token(std::string_view word) {
    skip_space();
    return take(word);
  }

  bool skip(std::string_view characters) {
    const std::size_t count = std::min(rest_.find_first_not_of(characters), rest_.size());
    rest_.remove_prefix(count);
    return count > 0;
  }

  void skip_space() {
    if (!rest_.empty() && rest_[0] <= ' ') skip(" \t\n\r");
  }

  void expect(bool found, const char* what) const {
    if (found) return;
    throw std::invalid_argument("its index is not JSON: expected " + std::string(what) +
                                " at byte " + std::to_string(size_ - rest_.size()));
  }

  std::string_view rest_;
  std::size_t size_;
};

}  // namespace

Json Json::parse(std::string_view text) { return Parser(text).document(); }

const Json& Json::operator[](std::string_view name) const {
  static const Json null;
  const Object* members = get<Object>();
  if (!members) return null;
  const auto found = std::partition_point(members->begin(), members->end(),
                                          [&](const Member& m) { return m.name < name; });
  return found != members->end() && found->name == name ? found->value : null;
}

}  // namespace silvafit
