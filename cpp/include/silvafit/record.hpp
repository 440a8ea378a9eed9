// A model as plain data: the records of docs/saving.md. The core builds a predictor from them in
// the same way whether they lie in a file or are a live model's in Python.
#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <typeindex>

#include "silvafit/types.hpp"

namespace silvafit {

/// One value among the records: nothing, a flag, a number, text, a list, an array or a record. A
/// mapping is a list of pairs. Asking a value for what it is not throws std::invalid_argument.
class Value {
 public:
  using Array = Matrix;

  class Node {
   public:
    virtual ~Node() = default;
    virtual bool is_null() const = 0;
    virtual bool is_text() const = 0;
    virtual bool is_list() const = 0;
    virtual bool flag() const = 0;
    virtual double number() const = 0;
    virtual std::string text() const = 0;
    virtual std::vector<Value> list() const = 0;
    /// The numbers of an array of any type. A vector has one column.
    virtual Matrix array() const = 0;
    virtual std::string kind() const = 0;
    /// A field of a record. One that the record lacks is null.
    virtual Value field(std::string_view name) const = 0;
    /// The same for every use of one record.
    virtual const void* identity() const = 0;

    virtual std::vector<std::string> texts() const;
    /// What has been built of this record already, if it has this type.
    virtual std::shared_ptr<const void> built(std::type_index) const { return nullptr; }
    /// Throws if the records are too small to justify this much more memory.
    virtual void claim(double /*bytes*/) const {}
    /// How many bytes can still be claimed.
    virtual double allowance() const { return INFINITY; }
    /// What has been claimed so far for fields and names, but not for arrays or lists of levels.
    virtual double visited() const { return 0; }
    /// Claims that much for them again.
    virtual void visit(double /*bytes*/) const {}
  };

  explicit Value(std::shared_ptr<const Node> node) : node_(std::move(node)) {}
  const Node* operator->() const { return node_.get(); }
  Value operator[](std::string_view name) const { return node_->field(name); }
  explicit operator bool() const { return !node_->is_null(); }

  /// A whole number from `least` to `most`.
  Index whole(Index least, Index most) const;
  /// A list of exactly this length.
  std::vector<Value> list(Index size) const;
  Vector vector() const;
  /// An array of whole numbers from 0 to below `count`.
  std::vector<Index> indices(Index count) const;

 private:
  std::shared_ptr<const Node> node_;
};

/// Builds each record once, however often it is used: `T::read(value, reader)` says how.
class Reader {
 public:
  /// False: fits get n − edf degrees of freedom, and are spared the work of Satterthwaite's.
  bool with_neighbours = true;

  template <class T>
  std::shared_ptr<const T> read(const Value& record) {
    if (auto built = record->built(typeid(T))) return std::static_pointer_cast<const T>(built);
    const std::pair key(record->identity(), std::type_index(typeid(T)));
    if (const auto found = built_.find(key); found != built_.end()) {
      record->visit(found->second.visited);  // Each use may copy the names within it.
      return std::static_pointer_cast<const T>(found->second.object);
    }
    require(++depth_ <= 80, "the records nest too deep");
    const double before = record->visited();
    const std::shared_ptr<const T> object = T::read(record, *this);
    built_.emplace(key, Built{record, object, record->visited() - before});
    --depth_;
    return object;
  }

 private:
  struct Built {
    Value record;  // Held, so that its identity cannot pass to another.
    std::shared_ptr<const void> object;
    double visited;
  };
  std::map<std::pair<const void*, std::type_index>, Built> built_;
  int depth_ = 0;
};

}  // namespace silvafit
