package workspace

import "overrule/policies"

// MissedSystem is a system that a stack does not apply to, and why.
type MissedSystem struct {
	System     *System
	Summary    string
	Unmet      []policies.Requirement
	ExcludedBy []*Label
}

// MissedSystems lists the systems that it does not apply to, of those that the caller sees. The reasons tell of its selector, so they are for its readers.
func (s *Stack) MissedSystems(search string, paging Paging) (*Page[*MissedSystem], error) {
	v := s.view
	if err := v.mayRead(s.ID()); err != nil {
		return nil, err
	}
	graph := v.snapshot.graph
	isMissed := func(id string) bool { return !graph.SystemsOf(s.ID()).Has(id) }
	return paginate(v, keysIn(graph.Systems, v.visible(isMissed, v.searching(search))), paging, func(id string) *MissedSystem {
		summary, closest := s.compiled.WhySkipped(graph.Systems.Get(id).Labels)
		return &MissedSystem{v.system(id), summary, closest.Unmet, v.labels(closest.ExcludedBy)}
	})
}
