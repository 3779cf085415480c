package engine

import (
	"runtime"
	"sync/atomic"
	"time"

	"overrule/policies"
)

// load keeps a system with a runaway rule from taking every processor. For a
// while after one of its evaluations runs out of time, only a few may run at once.
type load struct {
	running      atomic.Int32
	overran      probation
	auditOverran probation // the same for the evaluations that the decision log asks for
}

// probation is a period that starts when something runs out of time.
type probation struct{ until atomic.Int64 }

func (p *probation) start(limit time.Duration) {
	const deadlines = 30
	p.until.Store(time.Now().Add(deadlines * limit).UnixNano())
}

func (p *probation) isOn() bool {
	until := p.until.Load()
	return until != 0 && time.Now().UnixNano() < until
}

// Admit reserves room for one live decision, which Release gives back. It
// refuses while the system is using up its share on rules that run out of time.
func (s *System) Admit() *policies.Error {
	if running := s.load.running.Add(1); s.load.overran.isOn() && int(running) > runtime.GOMAXPROCS(0) {
		s.Release()
		return policies.Errorf(policies.Overloaded,
			"%s has rules that run past the deadline (--eval-timeout), so few of its requests may run at once", s.Owner)
	}
	return nil
}

// Release ends what Admit began.
func (s *System) Release() { s.load.running.Add(-1) }
