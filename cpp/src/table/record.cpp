#include "silvafit/record.hpp"

#include <cmath>

namespace silvafit {

std::vector<std::string> Value::Node::texts() const {
  std::vector<std::string> out;
  for (const Value& item : list()) out.push_back(item->text());
  return out;
}

Index Value::whole(Index least, Index most) const {
  const double x = node_->number();
  require(x >= double(least) && x <= double(most) && x == std::floor(x),
          "a whole number is out of its range");
  return static_cast<Index>(x);
}

std::vector<Value> Value::list(Index size) const {
  std::vector<Value> items = node_->list();
  require(length(items) == size, "a list has the wrong length");
  return items;
}

Vector Value::vector() const {
  const Matrix array = node_->array();
  require(array.cols() == 1, "an array must have one dimension");
  return array;
}

std::vector<Index> Value::indices(Index count) const {
  std::vector<Index> out;
  for (const double x : vector()) {
    require(x >= 0 && x < double(count) && x == std::floor(x), "an index is out of its range");
    out.push_back(static_cast<Index>(x));
  }
  return out;
}

}  // namespace silvafit
