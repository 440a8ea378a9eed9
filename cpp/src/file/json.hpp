// JSON (RFC 8259) in ASCII, as the index of a model file is written.
#pragma once

#include <string>
#include <string_view>
#include <variant>
#include <vector>

namespace silvafit {

struct Json {
  struct Member;
  using List = std::vector<Json>;
  using Object = std::vector<Member>;  ///< Sorted by name.

  /// Text is UTF-8, but that a lone surrogate has its three bytes.
  std::variant<std::monostate, bool, double, std::string, List, Object> value;

  /// Throws std::invalid_argument for anything else than one value, for a name that an object has
  /// twice, and for brackets over 16 deep.
  static Json parse(std::string_view text);

  template <class T>
  const T* get() const {
    return std::get_if<T>(&value);
  }
  bool is_null() const { return value.index() == 0; }
  /// Null unless this is an object with that member.
  const Json& operator[](std::string_view name) const;
};

struct Json::Member {
  std::string name;
  Json value;
};

}  // namespace silvafit
