// Giving up the GIL and taking it back, in threads that may outlive the interpreter.
#pragma once
#include <Python.h>
#include <unistd.h>

#include <utility>

namespace annstore::bindings {

// Runs a call of Python's C interface. Before 3.14, Python ends a daemon thread that wants the GIL at exit
// by unwinding its stack, and C++ frames abort the process at that. So the thread sleeps here instead.
template <class Call>
auto or_sleep_at_exit(Call call) {
    try {
        return call();
    } catch (...) {
        while (true) pause();
    }
}

// This thread's state while it has given up the GIL, and otherwise null. Python forgets it at exit.
inline thread_local PyThreadState* saved_thread = nullptr;

inline void give_up_gil() { saved_thread = PyEval_SaveThread(); }
inline void take_gil_back() {
    or_sleep_at_exit([] { PyEval_RestoreThread(std::exchange(saved_thread, nullptr)); });
}

class WithoutGil {
public:
    WithoutGil() { give_up_gil(); }
    WithoutGil(const WithoutGil&) = delete;
    WithoutGil& operator=(const WithoutGil&) = delete;
    ~WithoutGil() { take_gil_back(); }
};

// It does nothing outside a WithoutGil.
class WithGil {
public:
    WithGil() {
        if (was_given_up) take_gil_back();
    }
    WithGil(const WithGil&) = delete;
    WithGil& operator=(const WithGil&) = delete;
    ~WithGil() {
        if (was_given_up) give_up_gil();
    }

private:
    const bool was_given_up = saved_thread != nullptr;
};

}  // namespace annstore::bindings
