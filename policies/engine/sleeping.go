package engine

import (
	"context"
	"fmt"
	"time"

	"overrule/policies"
	"overrule/policies/engine/link"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/program"
)

// This says which systems' programs sleep, and when: see program/sleeping.go.

// sleeperFor returns a system's program as it is, unless a request could afford to compile it again.
func (b *builder) sleeperFor(owner *policies.Owner, compiled *compiledRego, took time.Duration) *program.Program {
	const shareOfDeadline = 20
	g := b.next
	isQuick := took < g.limits.Evaluation/shareOfDeadline
	// Compiling with other owners' Rego would take keeping that as it is now.
	if !g.shortcuts.Has(optimize.SleepingPrograms) || !isQuick || len(compiled.uses) > 0 || !compiled.program.CanSleep() {
		return compiled.program
	}
	return compiled.program.Sleeper(b.linker.Library, compilerOf(textsOf(owner), g.limits, g.shortcuts))
}

// compilerOf is a function of its own so that its result holds nothing else in memory.
func compilerOf(texts *policies.Owner, limits *policies.Limits, shortcuts optimize.Shortcuts) func() *program.Program {
	return func() *program.Program {
		g := &Graph{shared: link.Shared{Data: policies.EmptyDocument}, limits: limits, shortcuts: shortcuts}
		linker := g.linker()
		linker.WithoutTypes = true
		linked := linker.Compile(context.Background(), g.parser().Parse(texts).Modules)
		if len(linked.Errs) > 0 {
			panic(fmt.Sprintf("%s compiled once, and now does not: %v", texts, linked.Errs[0]))
		}
		defer linked.Release()
		return g.newProgram(texts, linked)
	}
}

// hasMetadataRules is true of a system whose rules a selector may want. It stays awake until selectors have run.
func (s *System) hasMetadataRules() bool { return s.definesWithin(paths.Path{"metadata"}) }

// putToSleep is for the systems that were left awake. Selector Rego would soon wake them again.
func (b *builder) putToSleep(ids []string) {
	var systems []*System
	for _, id := range ids {
		if s := b.next.Systems.Get(id); s != nil && b.work[id] == recompile && s.hasMetadataRules() {
			systems = append(systems, s)
		}
	}
	if len(systems) == 0 {
		return
	}
	for _, stack := range b.next.Stacks.All() {
		if stack.IsCustom() {
			return
		}
	}
	for _, s := range systems {
		s.program.Sleep()
	}
}
