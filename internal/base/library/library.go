//go:build cgo && (linux || windows)

// Package library loads a driver's shared library at run time, so that the program starts on a machine without it.
package library

/*
#cgo linux LDFLAGS: -ldl
#include <stdio.h>

#ifdef _WIN32
#include <windows.h>

// Only System32 is searched, so a file in the working folder or on PATH never runs inside a service.
static void *open_library(const char *name, char *why, size_t size) {
	void *library = LoadLibraryExA(name, NULL, LOAD_LIBRARY_SEARCH_SYSTEM32);
	if (library == NULL) {
		snprintf(why, size, "cannot load %s from System32, Windows error %lu", name, GetLastError());
	}
	return library;
}

static void *find_symbol(void *library, const char *name) { return (void *)GetProcAddress(library, name); }

#else
#include <dlfcn.h>

// WSL 2 keeps drivers in a folder that the dynamic linker does not always know.
static void *open_library(const char *name, char *why, size_t size) {
	void *library = dlopen(name, RTLD_LAZY | RTLD_LOCAL);
	if (library == NULL) {
		char path[256];
		snprintf(why, size, "%s", dlerror());
		snprintf(path, sizeof path, "/usr/lib/wsl/lib/%s", name);
		library = dlopen(path, RTLD_LAZY | RTLD_LOCAL);
	}
	return library;
}

static void *find_symbol(void *library, const char *name) { return dlsym(library, name); }

#endif

static void *finder(void) { return find_symbol; }
*/
import "C"

import (
	"io/fs"
	"regexp"
	"runtime"
	"strings"
	"unsafe"
)

// Library is a loaded library, in the form that a back end's C code takes. It is never unloaded.
type Library struct {
	Handle unsafe.Pointer
	// Find is the C function void *find(void *handle, const char *symbol), which returns NULL for an unknown symbol.
	Find *[0]byte
}

// Open loads the library that has one of these names, on Linux and on Windows. The error is in the system's words. It
// matches [fs.ErrNotExist] if the library is not there at all, as against one that is broken.
func Open(linux, windows string) (Library, error) {
	name := linux
	if runtime.GOOS == "windows" {
		name = windows
	}
	var why [512]C.char
	handle := C.open_library((*C.char)(unsafe.Pointer(&[]byte(name + "\x00")[0])), &why[0], C.size_t(len(why)))
	if handle == nil {
		return Library{}, loadError{name, strings.ToValidUTF8(C.GoString(&why[0]), "?")}
	}
	return Library{handle, (*[0]byte)(C.finder())}, nil
}

type loadError struct{ name, why string }

func (e loadError) Error() string { return e.why }

// Is knows the complaints of glibc, musl and Windows.
func (e loadError) Is(target error) bool {
	return target == fs.ErrNotExist &&
		regexp.MustCompile(regexp.QuoteMeta(e.name)+`: [^:]*:? ?No such file|Windows error 126$`).MatchString(e.why)
}
