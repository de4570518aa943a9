//go:build cgo

// Double is a test double of NVIDIA's driver and management library, to be built as a shared library. Package
// cudatest builds it, and lists its settings. It is never part of the product.
//
// It is stricter than the driver: a call that breaks a rule of the API always fails, and so does the destruction of
// a context that still holds memory or modules.
package main

/*
#include <stdint.h>
#ifdef _WIN32
#include <windows.h>
static uintptr_t thread_id(void) { return GetCurrentThreadId(); }
#else
#include <pthread.h>
static uintptr_t thread_id(void) { return (uintptr_t)pthread_self(); }
#endif

static void crash(void) { *(volatile int *)(uintptr_t)8 = 0; }
*/
import "C"

import (
	"fmt"
	"os"
	"strconv"
	"sync"
	"time"
	"unsafe"
)

func main() {}

// result is a CUresult or an nvmlReturn_t.
type result = C.int

const (
	success            result = 0
	invalidValue       result = 1
	outOfMemory        result = 2
	notInitialised     result = 3
	noDevice           result = 100
	invalidDevice      result = 101
	invalidContext     result = 201
	invalidPTX         result = 218
	unsupportedVersion result = 222
	invalidHandle      result = 400
	illegalState       result = 401
	notFound           result = 500
	notReady           result = 600
	illegalAddress     result = 700
	misalignedAddress  result = 716
	launchFailed       result = 719
	tensorMemoryLeak   result = 721
	launchTimeout      result = 702
	illegalInstruction result = 715
)

// The state of the library. Every entry point holds mu.
var (
	mu       sync.Mutex
	config   *settings
	calls    = map[string]int{}
	poisoned result // a sticky error, which every later call returns
)

// enter runs the body of an entry point, unless the settings inject a fault there.
func enter(name string, body func() result) result {
	mu.Lock()
	defer mu.Unlock()
	if config == nil {
		config = readSettings()
	}
	if config.chatty {
		fmt.Println("test double:", name)
	}
	if code := inject(name); code != success {
		return code
	}
	return body()
}

func inject(name string) result {
	if name == "" || name != config.fault.call || !config.affects(lastOpened) {
		return success
	}
	if calls[name]++; calls[name] < config.fault.from {
		return success
	}
	record("fault %s", config.fault.what)
	switch config.fault.what {
	case "crash":
		C.crash()
	case "hang":
		for {
			time.Sleep(time.Hour)
		}
	}
	code, _ := strconv.Atoi(config.fault.what)
	if result(code) >= illegalAddress && result(code) <= tensorMemoryLeak && code != 701 {
		poisoned = result(code)
	}
	return result(code)
}

// violation reports a call that breaks a rule of the API.
func violation(code result, format string, args ...any) result {
	text := fmt.Sprintf(format, args...)
	fmt.Fprintln(os.Stderr, "test double: violation:", text)
	record("violation %s", text)
	return code
}

// record appends an event to the log, if there is one.
func record(format string, args ...any) {
	if config.log == "" {
		return
	}
	f, err := os.OpenFile(config.log, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o644)
	if err != nil {
		panic(err)
	}
	defer f.Close()
	fmt.Fprintln(f, os.Getpid(), fmt.Sprintf(format, args...))
}

func thread() uintptr { return uintptr(C.thread_id()) }

// putText writes as much of text as fits a C buffer, with its final zero.
func putText(buffer *C.char, size int, text string) result {
	if buffer == nil || size < 1 {
		return violation(invalidValue, "no room for a string")
	}
	copy(unsafe.Slice((*byte)(unsafe.Pointer(buffer)), size), text[:min(len(text), size-1)]+"\x00")
	return success
}
