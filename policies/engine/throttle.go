package engine

import (
	"runtime"
	"sync/atomic"
	"time"

	"overrule/policies"
)

// throttle keeps a system with a runaway rule from taking every processor.
type throttle struct {
	running  atomic.Int32 // decisions
	deciding penalty      // while it is on, only a few decisions may run at once
	logging  penalty      // while it is on, nothing is evaluated for the decision log
}

// penalty is a period that starts when an evaluation runs out of time.
type penalty struct{ until atomic.Int64 }

func (p *penalty) start(deadline time.Duration) {
	const deadlines = 30
	p.until.Store(time.Now().Add(deadlines * deadline).UnixNano())
}

func (p *penalty) isOn() bool {
	until := p.until.Load()
	return until != 0 && time.Now().UnixNano() < until
}

// Admit reserves room for one live decision, which Release gives back. It
// refuses while the system is using up its share on rules that run out of time.
func (s *System) Admit() *policies.Error {
	running := int(s.throttle.running.Add(1))
	if s.throttle.deciding.isOn() && running > runtime.GOMAXPROCS(0) {
		s.Release()
		return policies.Errorf(policies.Overloaded,
			"%s has rules that run past the deadline (--eval-timeout), so few of its requests may run at once", s.Owner)
	}
	return nil
}

// Release ends what Admit began.
func (s *System) Release() { s.throttle.running.Add(-1) }
