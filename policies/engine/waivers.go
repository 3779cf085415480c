package engine

import (
	"context"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"
)

// held returns the exceptions that the system held for this request.
func (d *Decision) held(e *evaluation) []string {
	s := d.System
	if !s.declaresLive() {
		return d.documents.held
	}
	value, _ := e.value(scope{compiler: s.pruned, data: d.documents.folded, input: d.input}, newQuery(s.exceptionsAddress()))
	if value == nil {
		return nil
	}
	return exceptionNames(value.Value)
}

// waivers finds whether a rule that did not fire would have but for some
// exceptions, by running it without them. It returns those and what it then adds.
func (d *Decision) waivers(e *evaluation, l *Layer, r *rule) (names []string, results []*ast.Term) {
	if len(r.lookups.names) == 0 && !r.lookups.open {
		return nil, nil
	}
	var candidates []string
	for _, name := range d.held(e) {
		if r.lookups.includes(name) {
			candidates = append(candidates, name)
		}
	}
	without := func(names ...string) []*ast.Term {
		results, _ := r.run(e, l.binding.scope(d.System.without(d.documents, names), d.input), nil)
		return results
	}
	if len(candidates) > 1 {
		results = without(candidates...)
	}
	const fewEnoughToTryEach = 8
	if len(results) == 0 && len(candidates) > fewEnoughToTryEach {
		return nil, nil
	}
	var alone []*ast.Term
	for _, name := range candidates {
		if found := without(name); len(found) > 0 {
			names, alone = append(names, name), append(alone, found...)
		}
	}
	if len(names) > 0 || len(results) == 0 {
		return names, alone
	}
	// No one exception is needed, so each of several is enough.
	for i, name := range candidates {
		if len(without(slices.Delete(slices.Clone(candidates), i, i+1)...)) == 0 {
			names = append(names, name)
		}
	}
	if len(names) == 0 {
		names = candidates
	}
	return names, results
}

// Waivers returns the exceptions that waived any rule in this decision. It does
// only the part of explaining that this takes.
func (d *Decision) Waivers(ctx context.Context) (all []string) {
	s := d.System
	if (len(d.documents.held) == 0 && !s.declaresLive()) || s.load.auditOverran.isOn() {
		return nil
	}
	d.afterwards.Lock()
	defer d.afterwards.Unlock()
	e := d.newEvaluation(ctx)
	defer e.end()
	for i := range d.Layers {
		l := &d.Layers[i]
		if l.skipped {
			continue
		}
		for _, r := range l.binding.rules {
			if names, _ := d.waivers(e, l, r); len(names) > 0 {
				if fired, problem := r.run(e, l.binding.scope(d.documents, d.input), nil); len(fired) == 0 && problem == nil {
					all = append(all, names...)
				}
			}
		}
	}
	if e.overran {
		s.load.auditOverran.start(e.limit)
	}
	slices.Sort(all)
	return slices.Compact(all)
}
