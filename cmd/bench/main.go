// Bench measures Overrule beside stock OPA, on real servers. docs/performance.md describes it.
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"syscall"
	"time"
)

type options struct {
	rounds, connections int
	duration, soak      time.Duration
	scale               float64
	only, profiles      string
	against             string
}

func main() {
	var o options
	flag.IntVar(&o.rounds, "rounds", 5, "how many times to measure everything")
	flag.DurationVar(&o.duration, "duration", 3*time.Second, "how long each load lasts")
	flag.IntVar(&o.connections, "connections", 16, "how many requests are under way at once")
	flag.Float64Var(&o.scale, "scale", 1, "multiplies the numbers of systems and users")
	flag.StringVar(&o.only, "only", "", "measure only what has a name that matches this `regexp`")
	flag.StringVar(&o.profiles, "profiles", "", "write each server's CPU profile to this `folder`")
	flag.StringVar(&o.against, "against", "", "also measure this other `binary` of overrule, row by row, and compare the two")
	flag.DurationVar(&o.soak, "soak", 0, "instead, run a mixed load for this long, such as 10m, and fail unless memory and goroutines level off")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, o, os.Stdout, os.Stderr)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}
