package workload

import (
	"cmp"
	"runtime"
	"testing"
	"time"

	"overrule/policies"
	"overrule/policies/engine"
)

// BenchmarkSteps tells every rule of a decision. The first time for a system compiles its plain forms, which are then kept.
func BenchmarkSteps(b *testing.B) {
	for _, style := range []Style{StraightLine, Snippets, HandWritten, OneLiners} {
		shape := Shape{Systems: 20, Stacks: tiers, Users: 10, Style: style, Resources: 10}
		graph, failures := engine.NewGraph(new(policies.DefaultLimits())).Next(b.Context(), shape.owners(b, false))
		if len(failures) > 0 {
			b.Fatal(failures[0].Errors)
		}
		request := parse(b, shape.Requests(1, true)[0].Input)
		tell := func(system int) {
			decision := graph.Decide(b.Context(), graph.Systems.Get(SystemID(system)), request, time.Now())
			for i := range decision.Layers {
				rules, _ := decision.Explain(b.Context(), &decision.Layers[i])
				for _, rule := range rules {
					decision.Tell(b.Context(), &decision.Layers[i], rule, func(string) bool { return true })
				}
			}
		}
		b.Run(string(cmp.Or(style, "straight-line")), func(b *testing.B) {
			before, began := heapInUse(), time.Now()
			for system := range shape.Systems {
				tell(system)
			}
			first := time.Since(began) / time.Duration(shape.Systems)
			kept := heapInUse() - before
			for b.Loop() {
				tell(shape.Systems - 1)
			}
			b.ReportMetric(first.Seconds()*1000, "ms/first")
			b.ReportMetric(kept/(1<<20), "MiB-kept")
		})
	}
}

func heapInUse() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc)
}
