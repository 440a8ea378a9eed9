// Asks Linux for huge pages under the extension's large arrays, as NumPy does under its own. In a
// virtual machine, first touching an array in small pages takes longer than a pass over it. The
// linker sends this module's allocations here, and no other's.
#include <sys/mman.h>

#include <cstdint>
#include <cstdlib>

namespace {

constexpr std::size_t huge = 2 << 20;

void* advised(void* start, std::size_t bytes) {
  const auto address = reinterpret_cast<std::uintptr_t>(start);
  const auto first = (address + huge - 1) / huge * huge, end = (address + bytes) / huge * huge;
  if (start && first < end) madvise(reinterpret_cast<void*>(first), end - first, MADV_HUGEPAGE);
  return start;
}

}  // namespace

extern "C" {
void *__real_malloc(std::size_t), *__real__Znwm(std::size_t), *__real__Znam(std::size_t);

// Eigen's arrays start at a page, and fill up their last one if that wastes less than half of it.
void* __wrap_malloc(std::size_t bytes) {
  if (bytes < huge / 2 || bytes > SIZE_MAX / 2) return __real_malloc(bytes);
  if (bytes % huge >= huge / 2) bytes += huge - bytes % huge;
  void* start = nullptr;
  return posix_memalign(&start, huge, bytes) ? nullptr : advised(start, bytes);
}

// new and new[]
void* __wrap__Znwm(std::size_t bytes) { return advised(__real__Znwm(bytes), bytes); }
void* __wrap__Znam(std::size_t bytes) { return advised(__real__Znam(bytes), bytes); }
}
