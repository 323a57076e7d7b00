// Preloaded, this shows each write and sync to a hook, which may make it fail. shim.py sets the hook.
#include <dlfcn.h>
#include <sys/types.h>

#include <cerrno>

extern "C" {
// Called before and after. It returns an error number, or 0. A size of -1 marks a sync.
int (*annstore_hook)(int fd, long offset, long size, int is_done) = nullptr;
}

namespace {

thread_local bool is_in_hook = false;

int ask(int fd, long offset, long size, int is_done) {
    if (!annstore_hook || is_in_hook) return 0;
    is_in_hook = true;
    const int error = annstore_hook(fd, offset, size, is_done);
    is_in_hook = false;
    return error;
}

template <class Result, class... Rest>
Result watched(const char* name, long offset, long size, int fd, Rest... rest) {
    int error = ask(fd, offset, size, 0);
    if (!error) {
        const Result result = reinterpret_cast<Result (*)(int, Rest...)>(dlsym(RTLD_NEXT, name))(fd, rest...);
        if (result < 0) return result;
        error = ask(fd, offset, size, 1);
        if (!error) return result;
    }
    errno = error;
    return -1;
}

}  // namespace

extern "C" {
ssize_t write(int fd, const void* data, size_t size) {
    return watched<ssize_t>("write", -1, 0, fd, data, size);
}
ssize_t writev(int fd, const void* parts, int count) {
    return watched<ssize_t>("writev", -1, 0, fd, parts, count);
}
ssize_t pwrite(int fd, const void* data, size_t size, off_t at) {
    return watched<ssize_t>("pwrite", at, long(size), fd, data, size, at);
}
ssize_t pwrite64(int fd, const void* data, size_t size, off_t at) { return pwrite(fd, data, size, at); }
ssize_t pwritev(int fd, const void* parts, int count, off_t at) {
    return watched<ssize_t>("pwritev", -1, 0, fd, parts, count, at);
}
ssize_t pwritev64(int fd, const void* parts, int count, off_t at) { return pwritev(fd, parts, count, at); }
int ftruncate(int fd, off_t size) { return watched<int>("ftruncate", -1, 0, fd, size); }
int ftruncate64(int fd, off_t size) { return ftruncate(fd, size); }
int fsync(int fd) { return watched<int>("fsync", -1, -1, fd); }
int fdatasync(int fd) { return watched<int>("fdatasync", -1, -1, fd); }
}
