// SHA-256 against the examples for FIPS 180, and JSON against the grammar of RFC 8259.
#include <stdexcept>

#include "check.hpp"
#include "file/json.hpp"
#include "file/sha256.hpp"

using namespace silvafit;

std::string digest(const std::string& message) {
  std::string hex;
  for (const unsigned char byte : sha256(message))
    for (const int digit : {byte >> 4, byte & 15}) hex += "0123456789abcdef"[digit];
  return hex;
}

bool refused(const std::string& text) {
  return thrown<std::invalid_argument>([&] { Json::parse(text); }).has_value();
}

template <class T>
T parsed(const std::string& text) {
  return std::get<T>(Json::parse(text).value);
}

int main() {
  CHECK(digest("") == "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855");
  CHECK(digest("abc") == "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
  CHECK(digest("abcdbcdecdefdefgefghfghighijhijkijkljklmklmnlmnomnopnopq") ==
        "248d6a61d20638b8e5c026930c3e6039a33ce45964ff2167f6ecedd419db06c1");
  CHECK(digest(std::string(1'000'000, 'a')) ==
        "cdc76e5c9914fb9281a1c7e284d73e67f1809a48a497200e046d39ccc7112cd0");

  const Json object = Json::parse(" {\"b\" : [ 1 , null,{ } ] ,\r\n\t\"a\":true} ");
  CHECK(std::get<bool>(object["a"].value) && object["ab"].is_null() && object["a"]["a"].is_null());
  CHECK(std::get<Json::List>(object["b"].value).size() == 3);
  CHECK(parsed<double>("-1.25E+2") == -125 && parsed<double>("0.1") == 0.1);
  CHECK(parsed<double>("5e-324") == 0x1p-1074 && std::signbit(parsed<double>("-0.0")));
  CHECK(parsed<double>("1.7976931348623157e+308") == 0x1.fffffffffffffp1023);
  CHECK(parsed<std::string>(R"("\"\\\/\b\f\n\r\t")") == "\"\\/\b\f\n\r\t");
  CHECK(parsed<std::string>(R"("\u0041\u00e4\u6749\uD83C\udf32")") == "Aä杉🌲");
  CHECK(parsed<std::string>(R"("\ud800\u0041\udc00")") ==
        "\xED\xA0\x80"
        "A\xED\xB0\x80");

  for (const char* text : {"",
                           "01",
                           "1.",
                           ".5",
                           "+1",
                           "-",
                           "1e",
                           "1e999",
                           "NaN",
                           "nul",
                           "1 2",
                           "[1,]",
                           "[,1]",
                           "[1 2]",
                           "[1",
                           "{1:2}",
                           R"({"a"})",
                           R"({"a":1,})",
                           R"({"a":1,"b":2,"a":3})",
                           "\"a",
                           "\"\n\"",
                           "\"ä\"",
                           R"("\x")",
                           R"("\u12")",
                           R"("\u+123")",
                           "\f1"})
    CHECK(refused(text));
  CHECK(!refused(std::string(16, '[') + std::string(16, ']')));
  CHECK(refused(std::string(17, '[') + std::string(17, ']')));
}
