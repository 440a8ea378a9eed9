#include <algorithm>

#include "check.hpp"
#include "silvafit/team.hpp"

using namespace silvafit;

int main() {
  Team team(4);
  // These four tasks end only if they run at the same time. GCC 12's std::latch hangs under Wine.
  std::atomic<int> started = 0;
  team.each(4, 1e9, [&](Index) {
    for (++started; started < 4;) std::this_thread::yield();
  });

  const auto failing = [](Index i) { require(i != 37, "task 37"); };
  CHECK(thrown<std::invalid_argument>([&] { team.each(100, 1e9, failing); }));

  std::vector<int> runs(5000);
  team.each(100, 1e9, [&](Index i) { team.each(50, 1e9, [&](Index j) { ++runs[50 * i + j]; }); });
  CHECK(std::count(runs.begin(), runs.end(), 1) == 5000);

  Team cancelled(1, [] { throw std::runtime_error("cancelled"); });
  CHECK(thrown<std::runtime_error>([&] { cancelled.each(9, 1e9, [](Index) {}); }));
}
