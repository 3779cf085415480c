package policies

import (
	"context"
	"runtime"
	"sync"
	"time"
)

// Detach calls work in a goroutine of its own, and waits for it only until ctx ends. It is
// for work that may not heed ctx, and that shares nothing which its caller goes on to change.
// A panic is passed on to a caller who is still waiting.
func Detach[T any](ctx context.Context, work func() T) (result T, finished bool) {
	done := make(chan T, 1)
	panicked := make(chan any, 1)
	go func() {
		defer func() {
			if cause := recover(); cause != nil {
				panicked <- cause
			}
		}()
		growStack()
		done <- work()
	}()
	select {
	case result = <-done:
		return result, true
	case cause := <-panicked:
		panic(cause)
	case <-ctx.Done():
		return result, false
	}
}

// Meanwhile starts work in a goroutine of its own. The function that it returns waits for the result, or passes on a panic.
func Meanwhile[T any](work func() T) func() T {
	result := sync.OnceValue(work)
	go func() {
		defer func() { _ = recover() }() // result panics again for whoever calls it
		result()
	}()
	return result
}

// growStack makes room at once for OPA's parser and compiler. A new goroutine's stack
// would be copied several times on their way down, at about 3% of the time of a small edit.
//
//go:noinline
func growStack() {
	var room [24 << 10]byte
	runtime.KeepAlive(&room)
}

// Pause waits for a time, or until ctx ends.
func Pause(ctx context.Context, length time.Duration) error {
	select {
	case <-time.After(length):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
