// Says whether this processor can run the x86-64-v3 build, before any of that is loaded.
#include <Python.h>

#if defined(_M_X64)
#include <intrin.h>
#elif defined(__x86_64__)
#include <cpuid.h>
#endif

namespace {

#if defined(_M_X64) || defined(__x86_64__)
struct Registers {
  unsigned a = 0, b = 0, c = 0, d = 0;
};

Registers identify(unsigned leaf) {
  Registers r;
#if defined(_M_X64)
  __cpuidex(reinterpret_cast<int*>(&r), static_cast<int>(leaf), 0);
#else
  __cpuid_count(leaf, 0, r.a, r.b, r.c, r.d);
#endif
  return r;
}

unsigned saved_state() {
#if defined(_M_X64)
  return static_cast<unsigned>(_xgetbv(0));
#else
  unsigned low, high;
  __asm__("xgetbv" : "=a"(low), "=d"(high) : "c"(0));
  return low;
#endif
}

bool has_all(unsigned bits, unsigned wanted) { return (bits & wanted) == wanted; }

bool has_x86_64_v3() {
  constexpr unsigned fma = 1u << 12, movbe = 1u << 22, osxsave = 1u << 27, avx = 1u << 28;
  constexpr unsigned f16c = 1u << 29, bmi1 = 1u << 3, avx2 = 1u << 5, bmi2 = 1u << 8;
  constexpr unsigned lzcnt = 1u << 5, vector_registers = 6;
  return identify(0).a >= 7 && has_all(identify(1).c, fma | movbe | osxsave | avx | f16c) &&
         has_all(identify(7).b, bmi1 | avx2 | bmi2) && has_all(identify(0x80000001).c, lzcnt) &&
         has_all(saved_state(), vector_registers);
}
#else
bool has_x86_64_v3() { return false; }
#endif

int add_constants(PyObject* module) {
  return PyModule_AddObjectRef(module, "x86_64_v3", has_x86_64_v3() ? Py_True : Py_False);
}

PyModuleDef_Slot slots[] = {{Py_mod_exec, reinterpret_cast<void*>(add_constants)}, {0, nullptr}};
PyModuleDef definition = {
    PyModuleDef_HEAD_INIT, "_cpu", nullptr, 0, nullptr, slots, nullptr, nullptr, nullptr};

}  // namespace

PyMODINIT_FUNC PyInit__cpu() { return PyModuleDef_Init(&definition); }
