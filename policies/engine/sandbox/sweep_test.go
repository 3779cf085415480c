package sandbox

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/metrics"
	"github.com/open-policy-agent/opa/v1/topdown"
	"github.com/open-policy-agent/opa/v1/topdown/builtins"
	"github.com/open-policy-agent/opa/v1/types"
)

func TestEveryBuiltinIsInOneList(t *testing.T) {
	listed := slices.Concat(brief, comparing, slowInAll, slowInPart, neverSmall, slices.Collect(maps.Keys(matchCosts)))
	for _, builtin := range Capabilities().Builtins {
		if times := len(slices.DeleteFunc(slices.Clone(listed), func(b *ast.Builtin) bool { return b.Name != builtin.Name })); times != 1 {
			t.Errorf("%s is in %d of the lists of timing.go", builtin.Name, times)
		}
	}
	if len(listed) != len(Capabilities().Builtins) {
		t.Errorf("%d built-ins are listed, and OPA has %d", len(listed), len(Capabilities().Builtins))
	}
}

type sample struct {
	name string
	term *ast.Term
}

// doubled is a value that holds 2⁶⁰ others.
func doubled(pair func(half *ast.Term) *ast.Term) *ast.Term {
	term := ast.StringTerm("a")
	for range 60 {
		term = pair(term)
	}
	return term
}

func arrayPair(half *ast.Term) *ast.Term { return ast.ArrayTerm(half, half) }

func objectPair(half *ast.Term) *ast.Term {
	return ast.ObjectTerm(ast.Item(ast.StringTerm("a"), half), ast.Item(ast.StringTerm("b"), half))
}

// endlessSamples makes new values each time, so that no two operands are the same in memory.
func endlessSamples() []sample {
	return []sample{
		{"a", ast.StringTerm("a")}, {"%v", ast.StringTerm("%v")}, {"1", ast.IntNumberTerm(1)},
		{"doubled array", doubled(arrayPair)}, {"doubled object", doubled(objectPair)},
		{"set of a doubled array", ast.SetTerm(doubled(arrayPair))}, {"set of a set of one", ast.SetTerm(ast.SetTerm(doubled(arrayPair)))},
		{"doubled array as a key", ast.ObjectTerm(ast.Item(doubled(arrayPair), ast.ArrayTerm(doubled(arrayPair))))},
	}
}

// largeSamples are as large as a request can be, and of the shapes that parsers and searches find hardest.
func largeSamples() []sample {
	const size = 1 << 20
	text := func(start, middle, end string, bytes int) sample {
		return sample{fmt.Sprintf("%q…%q", start+middle, end), ast.StringTerm(start + strings.Repeat(middle, bytes/len(middle)) + end)}
	}
	each := func(n int, item func(i int) *ast.Term) (items []*ast.Term) {
		for i := range n {
			items = append(items, item(i))
		}
		return items
	}
	words := each(100_000, func(i int) *ast.Term { return ast.StringTerm(fmt.Sprint("a", i)) })
	replacements := ast.NewObject()
	for _, word := range words {
		replacements.Insert(word, word)
	}
	long := text("", "a", "", size).term
	return []sample{
		{"a", ast.StringTerm("a")}, {"-1", ast.IntNumberTerm(-1)}, {"[]", ast.ArrayTerm()}, {"{}", ast.ObjectTerm()},
		text("", "a", "", size), text("", "a", "b", size/2), text("", "é", "", size), text("", "è", "é", size/2), text("", "9", "", size),
		text("", "[a-z]{1000}", "b", 33), text("", "a*b|a", "", 5), text("", "{a,a}", "?c*", 300), text("", "*a", "?c*", 4000),
		text("", "[", "", size), text("", "{a", "", size), text("{", "a ", "}", size), text("package a\nx := ", "{", "", 2000), text("", "a: 1\n", "", size),
		{"1e9999", ast.NumberTerm("1e9999")}, {"4,000 nines", ast.NumberTerm(json.Number(strings.Repeat("9", 4000)))}, {"2⁶²", ast.IntNumberTerm(1 << 62)},
		{"words", ast.ArrayTerm(words...)}, {"set of words", ast.SetTerm(words...)}, {"object of words", ast.NewTerm(replacements)},
		{"one long text, often", ast.ArrayTerm(each(2000, func(int) *ast.Term { return long })...)},
		{"networks", ast.ArrayTerm(each(50_000, func(i int) *ast.Term { return ast.StringTerm(fmt.Sprintf("10.%d.%d.0/25", i>>8, i&255)) })...)},
		{"large numbers", ast.ArrayTerm(each(100_000, func(int) *ast.Term { return ast.NumberTerm("1e9999") })...)},
	}
}

func fits(term *ast.Term, wanted types.Type) bool {
	if choices, isAny := wanted.(types.Any); isAny {
		return len(choices) == 0 || slices.ContainsFunc(choices, func(choice types.Type) bool { return fits(term, choice) })
	}
	return strings.HasPrefix(wanted.String(), ast.ValueName(term.Value))
}

// eachCall visits every choice of samples for a built-in's operands. Past the third, one sample will do.
func eachCall(wanted []types.Type, samples [][]sample, chosen []sample, visit func([]sample)) {
	position := len(chosen)
	if position == len(wanted) {
		visit(chosen)
		return
	}
	for _, s := range samples[position%len(samples)] {
		if fits(s.term, wanted[position]) {
			eachCall(wanted, samples, append(slices.Clip(chosen), s), visit)
			if position > 2 {
				return
			}
		}
	}
}

type deadline struct {
	at        time.Time
	leftovers Leftovers
}

func (*deadline) Cancel()                 {}
func (d *deadline) Cancelled() bool       { return time.Now().After(d.at) }
func (d *deadline) Leftovers() *Leftovers { return &d.leftovers }

// timeCall returns how long a call took to return, and then to end. It gives up on either after a while.
func timeCall(builtin *ast.Builtin, chosen []sample, limit, patience time.Duration) (returned, ended time.Duration) {
	var operands []*ast.Term
	for _, s := range chosen {
		operands = append(operands, s.term)
	}
	started := time.Now()
	stop := &deadline{at: started.Add(limit)}
	call := topdown.BuiltinContext{
		Context: context.Background(), Cancel: stop, Metrics: metrics.NoOp(), Cache: builtins.Cache{}, Time: ast.IntNumberTerm(0),
		Seed: strings.NewReader(strings.Repeat("seed", 100)), Location: &ast.Location{}, InterQueryBuiltinValueCache: Patterns,
	}
	done := make(chan ending, 1)
	go func() {
		done <- callToItsEnd(topdown.GetBuiltin(builtin.Name), call, append(operands, ast.VarTerm("result")))
	}()
	select {
	case <-done:
	case <-time.After(patience):
		return patience, patience
	}
	returned = time.Since(started)
	for stop.leftovers.Running() > 0 && time.Since(started) < patience {
		time.Sleep(lookAtDeadlineEvery)
	}
	return returned, time.Since(started)
}

func describe(builtin *ast.Builtin, chosen []sample) string {
	var names []string
	for _, s := range chosen {
		names = append(names, s.name)
	}
	return builtin.Name + "(" + strings.Join(names, ", ") + ")"
}

func callable() []*ast.Builtin {
	return slices.DeleteFunc(slices.Clone(Capabilities().Builtins), func(b *ast.Builtin) bool { return topdown.GetBuiltin(b.Name) == nil })
}

// Going through any of these would take centuries, so the test's patience is no measure of speed.
func TestNoBuiltinGoesThroughAnEndlessValue(t *testing.T) {
	defer func(weight int) { maxWeight = weight }(maxWeight)
	maxWeight = 1 << 12 // which only spares the test the wait
	const patience = 2 * time.Minute
	samples := [][]sample{endlessSamples(), endlessSamples(), endlessSamples()}
	for _, builtin := range callable() {
		eachCall(builtin.Decl.FuncArgs().Args, samples, nil, func(chosen []sample) {
			if _, ended := timeCall(builtin, chosen, 10*time.Millisecond, patience); ended >= patience {
				t.Fatalf("%s does not end", describe(builtin, chosen))
			}
		})
	}
}

// BenchmarkSlowestCall gives each built-in every choice of large operands, under a deadline of 100 ms.
func BenchmarkSlowestCall(b *testing.B) {
	samples := [][]sample{largeSamples(), largeSamples()}
	for _, builtin := range callable() {
		b.Run(builtin.Name, func(b *testing.B) {
			var slowest, longest time.Duration
			var slowestCall, longestCall string
			eachCall(builtin.Decl.FuncArgs().Args, samples, nil, func(chosen []sample) {
				if longest >= 10*time.Second {
					return // and the leftover spoils what follows
				}
				returned, ended := timeCall(builtin, chosen, 100*time.Millisecond, 10*time.Second)
				if returned > slowest {
					slowest, slowestCall = returned, describe(builtin, chosen)
				}
				if ended > longest {
					longest, longestCall = ended, describe(builtin, chosen)
				}
			})
			b.ReportMetric(float64(slowest.Milliseconds()), "ms-to-return")
			b.ReportMetric(float64(longest.Milliseconds()), "ms-to-end")
			if longest > 500*time.Millisecond {
				b.Logf("last to return: %s; last to end: %s", slowestCall, longestCall)
			}
		})
	}
}

func TestASystemsSlowCallsWaitForItsLeftover(t *testing.T) {
	release := make(chan struct{})
	var calls atomic.Int32
	stuck := func(_ topdown.BuiltinContext, _ []*ast.Term, yield func(*ast.Term) error) error {
		calls.Add(1)
		<-release
		return yield(ast.BooleanTerm(true))
	}
	late := &deadline{}
	for range 3 {
		if ended := callAside(stuck, topdown.BuiltinContext{Cancel: late}, nil); ended.err == nil {
			t.Error("a call that is stuck was not stopped")
		}
	}
	close(release)
	late.at = time.Now().Add(time.Minute)
	if ended := callAside(stuck, topdown.BuiltinContext{Cancel: late}, nil); ended.result == nil || calls.Load() != 2 {
		t.Errorf("after the leftover, a call gives %v, and %d were made in all", ended, calls.Load())
	}
}
