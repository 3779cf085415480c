package engine

import (
	"maps"
	"slices"
	"sync"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/link"
	"overrule/policies/engine/lint"
	"overrule/policies/engine/optimize"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/program"
	"overrule/policies/engine/source"
)

// compiledRego is what depends on Rego alone, and so outlives changes to data.
type compiledRego struct {
	program   *program.Program // program.Empty for a library, and for Rego with errors
	occupied  []occupiedPath
	uses      []string // the libraries and stacks that it refers to, or link.AnyOwner; sorted
	stackUses stackUses
	findings  func() lint.Findings
	logHiding *logHiding
	regoErrs  []*policies.Error
	hasTests  bool
}

// occupiedPath is where an owner has a rule or a package.
type occupiedPath struct {
	path      paths.Path
	place     *ast.Location
	isPackage bool
}

// compile compiles an owner's Rego. Unless that has errors, it also returns the
// linker's result, for what else the caller wants to know.
func (b *builder) compile(owner *policies.Owner, rego *source.Rego) (*compiledRego, *link.Result) {
	c := &compiledRego{program: program.Empty, findings: noFindings, regoErrs: rego.Errs, hasTests: rego.WithTests != nil}
	if len(rego.Errs) > 0 {
		return c, nil
	}
	linker := b.linker
	linker.WithoutSystem = owner.Kind != policies.System
	linked := linker.Compile(b.ctx, rego.Modules)
	c.addUses(owner, linked.Uses)
	c.stackUses.addReads(owner, linked.References)
	c.regoErrs = linked.Errs

	if len(rego.TestFiles) > 0 || (c.hasTests && len(linked.Errs) == 0) {
		tests := linker.Compile(b.ctx, rego.WithTests)
		c.addUses(owner, tests.Uses)
		c.stackUses.addReads(owner, tests.References)
		switch {
		case len(linked.Errs) == 0:
			c.regoErrs = tests.Errs
		case len(tests.Errs) == 0:
			c.regoErrs[0].Message += "; " + lint.TestFilesAreLeftOut
		}
	}
	if len(c.regoErrs) > 0 {
		return c, nil
	}

	c.stackUses.findMocked(owner, linked)
	if owner.Kind != policies.Library {
		c.program = b.next.newProgram(owner, linked)
		c.logHiding = findLogHiding(linked, paths.Home(owner).Child(paths.Log...))
	}
	c.occupied = occupiedBy(slices.Concat(rego.Modules, rego.Selectors))
	c.findings = b.lint(owner, rego, c.program.Needs.Reads, linked.Borrowed)
	return c, linked
}

func noFindings() lint.Findings { return lint.Findings{} }

// lint chooses when an owner's Rego is checked for mistakes.
func (b *builder) lint(owner *policies.Owner, rego *source.Rego, reads []paths.Path, borrowed []analysis.Reference) func() lint.Findings {
	switch {
	case b.purpose == forStoredOwners:
		// Few of these are ever asked for their warnings, so neither their syntax nor old data is kept for that.
		parser := b.next.parser()
		texts := textsOf(owner)
		return sync.OnceValue(func() lint.Findings { return lint.Rego(texts, parser.Parse(texts), reads, borrowed) })
	case len(b.work) == 1:
		// The rest of a small change mostly waits for the disk. A larger one has no processor to spare.
		return policies.Meanwhile(func() lint.Findings { return lint.Rego(owner, rego, reads, borrowed) })
	}
	findings := lint.Rego(owner, rego, reads, borrowed)
	return func() lint.Findings { return findings }
}

// textsOf returns an owner's Rego without its data, which may be replaced while the Rego stays.
func textsOf(owner *policies.Owner) *policies.Owner {
	return &policies.Owner{Kind: owner.Kind, ID: owner.ID, Modules: owner.Modules, Metadata: owner.Metadata}
}

func (g *Graph) newProgram(owner *policies.Owner, linked *link.Result) *program.Program {
	library := g.linker().Library
	if owner.Kind == policies.Stack && g.shortcuts.Has(optimize.SharedLibrary) {
		// The rules of its systems are put into its tree, and they may use the library.
		linked.MountLibrary(library)
	}
	return program.New(owner, linked, linked.Runtime(library), g.shortcuts)
}

func (c *compiledRego) addUses(owner *policies.Owner, used map[string]bool) {
	uses := slices.AppendSeq(c.uses, maps.Keys(used))
	uses = slices.DeleteFunc(uses, func(id string) bool { return id == owner.ID })
	slices.Sort(uses)
	c.uses = slices.Compact(uses)
}

func occupiedBy(modules []*source.Module) (occupied []occupiedPath) {
	for _, module := range modules {
		occupied = append(occupied, occupiedPath{path: module.Package(), place: module.Syntax.Package.Location, isPackage: true})
		for _, rule := range module.Syntax.Rules {
			occupied = append(occupied, occupiedPath{path: paths.OfRule(rule), place: rule.Location})
		}
	}
	return occupied
}

// definesWithin reports whether there is a rule or a package at a path, or below it.
func (c *compiledRego) definesWithin(path paths.Path) bool {
	return slices.ContainsFunc(c.occupied, func(d occupiedPath) bool { return d.path.Within(path...) })
}

func (c *compiledRego) rulePaths() (rules []paths.Path) {
	for _, defined := range c.occupied {
		if !defined.isPackage {
			rules = append(rules, defined.path)
		}
	}
	return rules
}

// ruleAt returns the place of a rule that makes the document at a path, or nil.
func (c *compiledRego) ruleAt(path paths.Path) *policies.Location {
	for _, defined := range c.occupied {
		if !defined.isPackage && path.Within(defined.path...) {
			return source.Locate(defined.place)
		}
	}
	return nil
}
