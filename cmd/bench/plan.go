package main

import (
	"context"
	"fmt"

	"overrule/cmd/internal/workload"
)

// target is a bound on the ratio of two measurements, or with no base on one measurement.
type target struct {
	name          string
	of, base      *measurement
	column        column
	atLeast, most float64
}

func (l *lab) plan() (all []*measurement, targets []target) {
	add := func(measure func(context.Context) (figures, error), format string, counts ...int) *measurement {
		all = append(all, &measurement{fmt.Sprintf(format, grouped(counts)...), measure})
		return all[len(all)-1]
	}
	one := workload.Shape{Systems: 1, Stacks: 5, Users: l.scaled(1000)}
	crowd := workload.Shape{Systems: 1, Stacks: 5, Users: l.scaled(100_000)}
	few := workload.Shape{Systems: 10, Stacks: 5, Users: 10}
	some := workload.Shape{Systems: l.scaled(1000), Stacks: 200, Users: 10}
	many := workload.Shape{Systems: l.scaled(10_000), Stacks: 200, Users: 10}
	fleet := workload.Shape{Systems: l.scaled(500), Stacks: 20, Users: 10}

	opa := add(l.loading(load{shape: one, traffic: askingOPA, onOPA: true}), "stock OPA on the bundle")
	decide := add(l.loading(load{shape: one, traffic: plain}), "decide")
	explain := add(l.loading(load{shape: one, traffic: explained}), "decide, explained")
	revision := add(l.loading(load{shape: one, traffic: revisionOnly}), "{ revision }")
	batch := add(l.loading(load{shape: one, traffic: batched, decisions: batchSize}), "decideBatch of %s", batchSize)
	crowded := add(l.loading(load{shape: crowd, traffic: plain}), "decide, %s users", crowd.Users)
	amongFew := add(l.loading(load{shape: few, traffic: plain}), "decide, %s systems", few.Systems)
	amongMany := add(l.loading(load{shape: many, traffic: plain}), "decide, %s systems", many.Systems)
	duringEdits := add(l.loading(load{shape: many, traffic: plain, editing: true}), "decide, %s systems, ten edits a second", many.Systems)
	add(l.loading(load{shape: many, traffic: polling}), "poll an unchanged bundle")
	targets = []target{
		{name: "decide, against OPA", of: decide, base: opa, column: rateColumn, atLeast: 2},
		{name: "decide explained, against OPA's plain answer", of: explain, base: opa, column: rateColumn, atLeast: 1},
		{name: "decide, against { revision }", of: decide, base: revision, column: rateColumn, atLeast: 0.5},
		{name: "decideBatch, against single calls", of: batch, base: decide, column: rateColumn, atLeast: 2.5},
		{name: "a hundred times the users", of: crowded, base: decide, column: rateColumn, atLeast: 0.8},
		{name: "many systems, against ten", of: amongMany, base: amongFew, column: rateColumn, atLeast: 0.8},
		{name: "many systems, peak MiB", of: duringEdits, column: peakColumn, most: 1024},
		{name: "p99 during edits, against none", of: duringEdits, base: amongMany, column: p99Column, most: 2},
	}
	slower := func(name string, base, of *measurement, most float64) {
		targets = append(targets, target{name: name, of: of, base: base, column: timeColumn, most: most})
	}
	slower("editing one of many systems, against one of ten",
		add(l.timing(few, (*server).editSystem), "edit one of %s systems", few.Systems),
		add(l.timing(many, (*server).editSystem), "edit one of %s systems", many.Systems), 2)
	slower("editing a stack over many systems, against ten",
		add(l.timing(few, (*server).editStack), "edit a stack over %s systems", few.Systems),
		add(l.timing(many, (*server).editStack), "edit a stack over %s systems", many.Systems), 3)
	applySome, startSome := l.installing(some)
	applyMany, startMany := l.installing(many)
	slower("applying ten times the systems", add(applySome, "apply %s systems", some.Systems), add(applyMany, "apply %s systems", many.Systems), 12)
	slower("starting with ten times the systems", add(startSome, "start with %s systems", some.Systems), add(startMany, "start with %s systems", many.Systems), 12)
	add(l.timing(many, (*server).buildBundle), "build a bundle")
	add(l.holdingPolls(fleet, 10*fleet.Systems), "a stack edit reaches %s agents of %s systems", 10*fleet.Systems, fleet.Systems)
	return all, targets
}
