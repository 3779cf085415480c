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

// planner lists the rows in the order that they are measured. The two sides of a ratio are close together.
type planner struct {
	*lab
	rows    []*measurement
	targets []target
}

func (l *lab) plan() ([]*measurement, []target) {
	p := &planner{lab: l}
	one := workload.Shape{Systems: 1, Stacks: 5, Users: l.scaled(1000)}
	few := workload.Shape{Systems: 10, Stacks: 5, Users: 10}
	some := workload.Shape{Systems: l.scaled(1000), Stacks: 200, Users: 10}
	many := workload.Shape{Systems: l.scaled(10_000), Stacks: 200, Users: 10}

	straightLine := p.planOneSystem(one)
	p.planStyles(one, straightLine)
	p.planManyUsers(one, straightLine)
	p.planReviews(one)
	p.planLiveExceptions(some)
	p.planManySystems(few, many)
	p.planInstalling(some, many)
	fleet := workload.Shape{Systems: l.scaled(500), Stacks: 20, Users: 10}
	p.add(l.holdingPolls(fleet, 10*fleet.Systems), "a stack edit reaches %s agents of %s systems", 10*fleet.Systems, fleet.Systems)
	return p.rows, p.targets
}

func (p *planner) add(measure func(context.Context) (figures, error), format string, counts ...int) *measurement {
	row := &measurement{fmt.Sprintf(format, grouped(counts)...), measure}
	p.rows = append(p.rows, row)
	return row
}

func (p *planner) deciding(shape workload.Shape, format string, counts ...int) *measurement {
	return p.add(p.loading(load{shape: shape, traffic: plain}), format, counts...)
}

func (p *planner) onOPA(shape workload.Shape, withTokens bool, name string) *measurement {
	return p.add(p.loading(load{shape: shape, traffic: askingOPA(withTokens), onOPA: true}), name+", on stock OPA")
}

func (p *planner) wantRate(name string, of, base *measurement, atLeast float64) {
	p.targets = append(p.targets, target{name: name, of: of, base: base, column: rateColumn, atLeast: atLeast})
}

func (p *planner) wantAtMost(name string, c column, of, base *measurement, most float64) {
	p.targets = append(p.targets, target{name: name, of: of, base: base, column: c, most: most})
}

func (p *planner) planOneSystem(one workload.Shape) (straightLine *measurement) {
	signedOnOPA := p.onOPA(one, true, "with a JWT")
	withJWT := p.add(p.loading(load{shape: one, traffic: signed}), "with a JWT")
	revision := p.add(p.loading(load{shape: one, traffic: revisionOnly}), "{ revision }")
	batch := p.add(p.loading(load{shape: one, traffic: batched, decisions: batchSize}), "in batches of %s", batchSize)
	explain := p.add(p.loading(load{shape: one, traffic: explained}), "explained")
	p.add(p.loading(load{shape: one, traffic: withSteps, connections: 1}), "with every rule's steps, one at a time")
	p.add(p.loading(load{shape: one, traffic: withRemedies, connections: 1}), "with remedies, one at a time")
	opa := p.onOPA(one, false, "straight-line")
	straightLine = p.deciding(one, "straight-line")
	p.wantRate("straight-line, against OPA", straightLine, opa, 2)
	p.wantRate("straight-line, against { revision }", straightLine, revision, 0.5)
	p.wantRate("with a JWT, against OPA", withJWT, signedOnOPA, 2)
	p.wantRate("with a JWT, against { revision }", withJWT, revision, 0.5)
	p.wantRate("explained, against OPA's plain answer", explain, opa, 1)
	p.wantRate("in batches, against single calls", batch, straightLine, 2.5)
	return straightLine
}

func (p *planner) planStyles(shape workload.Shape, straightLine *measurement) {
	shape.Style = workload.OneLiners
	oneLiners := p.deciding(shape, "200 one-line rules")
	p.wantRate("200 one-line rules, against straight-line", oneLiners, straightLine, 0.6)
	p.wantRate("200 one-line rules, against OPA", oneLiners, p.onOPA(shape, false, "200 one-line rules"), 2)

	shape.Style = workload.HandWritten
	handWritten := p.deciding(shape, "hand-written")
	p.wantRate("hand-written, against OPA", handWritten, p.onOPA(shape, true, "hand-written"), 1.5)

	shape.Style = workload.Snippets
	shape.Resources = 10
	snippets := p.deciding(shape, "snippets")
	p.wantRate("snippets, against straight-line", snippets, straightLine, 0.5)
	p.wantRate("snippets, against OPA", snippets, p.onOPA(shape, false, "snippets"), 2)
	shape.Resources = p.scaled(2000)
	p.wantRate("many glob ids, against ten", p.deciding(shape, "snippets, %s glob ids", shape.Resources), snippets, 0.7)
}

func (p *planner) planManyUsers(one workload.Shape, straightLine *measurement) {
	crowd := one
	crowd.Users = p.scaled(100_000)
	p.wantRate("a hundred times the users", p.deciding(crowd, "%s users", crowd.Users), straightLine, 0.8)
	amongFew := p.add(p.timing(one, (*server).editUser), "edit one of %s users", one.Users)
	amongMany := p.add(p.timing(crowd, (*server).editUser), "edit one of %s users", crowd.Users)
	p.wantAtMost("editing one of a hundred times the users", timeColumn, amongMany, amongFew, 2)

	f := &follower{lab: p.lab, shape: crowd}
	between := p.add(f.idle, "%s users from SCIM, between syncs", crowd.Users)
	p.wantRate("during syncs, against between them", p.add(f.syncing, "%s users from SCIM, during syncs", crowd.Users), between, 0.8)
	p.wantAtMost("bytes that a sync of one user writes", bytesColumn, p.add(f.oneSync, "a sync in which one of %s users changes", crowd.Users), nil, 10_000)
}

func (p *planner) planReviews(one workload.Shape) {
	crowd := one
	crowd.Users = p.scaled(100_000)
	inProcess := p.add(decidingInProcess(crowd), "decide for each of %s users, in process", crowd.Users)
	listing := p.add(p.once(crowd, (*server).listReaders), "list who of %s users may do one thing", crowd.Users)
	p.wantAtMost("listing, against deciding in process", timeColumn, listing, inProcess, 1.5)

	listed := one
	listed.Actions = 10
	listed.Resources = 100
	const size = "%s users × %s actions × %s resources"
	p.wantAtMost("ms for a sweep", timeColumn, p.add(p.once(listed, (*server).sweepAll), "sweep "+size, listed.Users, listed.Actions, listed.Resources), nil, 30_000)
	between := p.deciding(listed, "between sweeps")
	p.wantRate("during a sweep, against between them", p.add(p.duringSweep(listed), "during a sweep"), between, 0.5)
	listed.Style = workload.Snippets
	p.add(p.once(listed, (*server).sweepAll), "sweep as many, under snippets")
}

func (p *planner) planLiveExceptions(shape workload.Shape) {
	usual := p.deciding(shape, "%s systems", shape.Systems)
	shape.Exceptions = workload.ByRequest
	byRequest := p.deciding(shape, "%s systems, exceptions by request", shape.Systems)
	shape.Exceptions = workload.ByLibrary
	byLibrary := p.deciding(shape, "%s systems, exceptions by request and a library", shape.Systems)
	p.wantAtMost("p50 with exceptions by request", p50Column, byRequest, usual, 1.5)
	p.wantAtMost("p50 with exceptions by request and a library", p50Column, byLibrary, usual, 1.5)
}

func (p *planner) planManySystems(few, many workload.Shape) {
	amongFew := p.deciding(few, "%s systems", few.Systems)
	sameStacks := many
	sameStacks.Stacks = few.Stacks
	amongSameStacks := p.deciding(sameStacks, "%s systems, the same five stacks", many.Systems)
	amongMany := p.deciding(many, "%s systems", many.Systems)
	duringEdits := p.add(p.loading(load{shape: many, traffic: plain, editing: true}), "%s systems, ten edits a second", many.Systems)
	p.add(p.loading(load{shape: many, traffic: polling}), "poll an unchanged bundle")
	p.wantRate("many systems, against ten", amongSameStacks, amongFew, 0.7)
	p.wantRate("many systems and stacks, against ten", amongMany, amongFew, 0.7)
	p.wantAtMost("many systems, peak MiB", peakColumn, duringEdits, nil, 768)
	p.wantAtMost("p99 during edits, against none", p99Column, duringEdits, amongMany, 2)

	oneOfFew := p.add(p.timing(few, (*server).editSystem), "edit one of %s systems", few.Systems)
	oneOfMany := p.add(p.timing(many, (*server).editSystem), "edit one of %s systems", many.Systems)
	overFew := p.add(p.timing(few, (*server).editStack), "edit a stack over %s systems", few.Systems)
	overMany := p.add(p.timing(many, (*server).editStack), "edit a stack over %s systems", many.Systems)
	p.wantAtMost("editing one of many systems, against one of ten", timeColumn, oneOfMany, oneOfFew, 2)
	p.wantAtMost("editing a stack over many systems, against ten", timeColumn, overMany, overFew, 3)
	p.add(p.timing(many, (*server).buildBundle), "build a bundle")
}

func (p *planner) planInstalling(some, many workload.Shape) {
	applySome, startSome := p.installing(some)
	applyMany, startMany := p.installing(many)
	applyingSome := p.add(applySome, "apply %s systems", some.Systems)
	applyingMany := p.add(applyMany, "apply %s systems", many.Systems)
	startingSome := p.add(startSome, "start with %s systems", some.Systems)
	startingMany := p.add(startMany, "start with %s systems", many.Systems)
	p.wantAtMost("applying ten times the systems", timeColumn, applyingMany, applyingSome, 12)
	p.wantAtMost("starting with ten times the systems", timeColumn, startingMany, startingSome, 12)
}
