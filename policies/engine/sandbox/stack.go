package sandbox

import (
	"runtime"
	"runtime/debug"
	"unsafe"

	"github.com/open-policy-agent/opa/v1/topdown"
)

// OPA runs the rest of a rule from within each step before it, so its stack grows with every
// call of a function and every part that it unifies. Twenty lines such as
//
//	f2(x) := f1(f1(x))
//
// overflow it, and Go then ends the process. So a query is stopped well before that.

// TooDeep is what a query that was stopped for this is told.
const TooDeep = "evaluation went too deep: it made too many calls in a row, or matched two very large values"

const (
	// maxFrames take up to 256 MiB.
	maxFrames = 1_000_000
	// bytesBetweenCounts is how far the top of the stack may move before its frames are counted, which is slow.
	bytesBetweenCounts = 16 << 20
)

// Stacks double in size, so Go's default limit of 1 GB allows 512 MiB, and 2 GB, the most that it honours, allows 1 GiB.
// That leaves room beyond maxFrames for the heaviest unification that is let through.
func init() { debug.SetMaxStack(2_000_000_000) }

// StackGauge watches the stack of the goroutine that calls it.
type StackGauge struct{ countedAt uintptr }

// Reset says that the stack is shallow now.
func (g *StackGauge) Reset() { g.countedAt = topOfStack() }

// IsTooDeep is nearly always as quick as a subtraction.
func (g *StackGauge) IsTooDeep() bool {
	top := topOfStack()
	if max(top, g.countedAt)-min(top, g.countedAt) < bytesBetweenCounts {
		return false
	}
	var beyond [1]uintptr
	if runtime.Callers(maxFrames, beyond[:]) > 0 {
		return true
	}
	g.countedAt = top
	return false
}

// topOfStack gives a number that is only ever compared with another.
func topOfStack() uintptr {
	var local byte
	return uintptr(unsafe.Pointer(&local))
}

// StackTracer stops a query that goes too deep, even in the middle of unifying, where
// OPA does not look at the deadline. It does so by a panic. Tracing makes a query several times as slow.
type StackTracer struct{ gauge StackGauge }

// Enabled is part of topdown.QueryTracer.
func (*StackTracer) Enabled() bool { return true }

// Config is part of topdown.QueryTracer.
func (*StackTracer) Config() topdown.TraceConfig { return topdown.TraceConfig{} }

// TraceEvent is part of topdown.QueryTracer.
func (t *StackTracer) TraceEvent(topdown.Event) {
	if t.gauge.IsTooDeep() {
		panic(TooDeep)
	}
}
