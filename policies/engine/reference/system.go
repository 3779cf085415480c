package reference

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/sandbox"
	"overrule/policies/engine/source"
	"overrule/policies/library"
)

// System is one system of a workspace, compiled with its stacks.
type System struct {
	owner  *policies.Owner
	owners map[string]*policies.Owner
	limits *policies.Limits

	modules  []*source.Module // the system's own
	linkable []*source.Module // every stack's and library's, and the built-in library
	layers   []*layer
}

// layer is the system or a stack, in a compiler that has the system too.
type layer struct {
	*policies.Owner
	modules  []*source.Module
	compiler *ast.Compiler
	err      error // why it cannot run
}

// New compiles one of some owners, which is a system, with the stacks that select it.
func New(ctx context.Context, owners map[string]*policies.Owner, system string, limits *policies.Limits) *System {
	s := &System{owner: owners[system], owners: owners, limits: limits}
	parser := source.Parser{Nesting: limits.Nesting}
	parsed := map[string]*source.Rego{}
	for id, owner := range owners {
		if owner.Kind != policies.System {
			parsed[id] = parser.Parse(owner)
			s.linkable = append(s.linkable, parsed[id].Linkable()...)
		}
	}
	for _, file := range library.Files() {
		s.linkable = append(s.linkable, &source.Module{Name: file.Name, Syntax: file.Syntax})
	}
	own := parser.Parse(s.owner)
	s.modules = own.Modules
	s.layers = []*layer{newLayer(s.owner, own)}

	for _, id := range slices.Sorted(maps.Keys(parsed)) {
		if owners[id].Kind != policies.Stack || owners[id].Enforcement == policies.Disabled {
			continue
		}
		stack := newLayer(owners[id], parsed[id])
		selects, err := s.isSelected(ctx, stack, parsed[id].Selectors)
		if err != nil {
			stack.err = err
		}
		if selects || err != nil {
			s.layers = append(s.layers, stack)
		}
	}
	s.compileLayers()
	return s
}

func newLayer(owner *policies.Owner, rego *source.Rego) *layer {
	l := &layer{Owner: owner, modules: rego.Modules}
	if len(rego.Errs) > 0 {
		l.err = rego.Errs[0]
	}
	return l
}

// Errs returns why any of the system and its stacks cannot run, by id.
func (s *System) Errs() map[string]error {
	errs := map[string]error{}
	for _, l := range s.layers {
		if l.err != nil {
			errs[l.ID] = l.err
		}
	}
	return errs
}

func (s *System) isSelected(ctx context.Context, stack *layer, selectors []*source.Module) (bool, error) {
	if len(selectors) == 0 {
		return slices.ContainsFunc(stack.Selectors, func(selector policies.Selector) bool {
			matcher, err := selector.Compile()
			return err == nil && matcher.Matches(s.owner.Labels)
		}), nil
	}
	// A module of a package above may add to the selector.
	above := slices.DeleteFunc(slices.Clone(stack.modules), func(module *source.Module) bool { return !module.Package().Overlaps(paths.Selector(stack.ID)) })
	compiler, err := s.compileLeniently(slices.Concat(selectors, above))
	if err != nil {
		return false, err
	}
	// A selector sees only the grants that never expire.
	endOfTime := time.Date(9999, time.December, 31, 0, 0, 0, 0, time.UTC)
	ask := s.newAsker(ctx, Request{Now: endOfTime})
	defer ask.deadline.Stop()
	ids, err := ask.members(compiler, paths.Selected(stack.ID))
	return slices.ContainsFunc(ids, ast.StringTerm(s.owner.ID).Equal), err
}

// compileLayers tries one compiler for all. If that fails, each layer gets its own, to find which is at fault.
func (s *System) compileLayers() {
	var stacks []*source.Module
	for _, l := range s.layers[1:] {
		stacks = append(stacks, l.modules...)
	}
	together, err := s.compile(slices.Concat(s.modules, stacks))
	for _, l := range s.layers {
		switch {
		case l.err != nil:
		case err == nil:
			l.compiler = together
		case l.Kind == policies.System:
			l.compiler, l.err = s.compile(s.modules)
		case s.layers[0].err == nil:
			l.compiler, l.err = s.compileLeniently(l.modules)
		}
	}
}

// compileLeniently compiles a stack's modules with the system's. Types are not checked across owners.
func (s *System) compileLeniently(stack []*source.Module) (*ast.Compiler, error) {
	compiler, err := s.compile(slices.Concat(s.modules, stack))
	for _, hideTypes := range source.WaysToHideTypes {
		if err != nil {
			compiler, err = s.compile(slices.Concat(hideTypes(s.modules), stack))
		}
	}
	return compiler, err
}

func (s *System) compile(modules []*source.Module) (*ast.Compiler, error) {
	given := map[string]*ast.Module{}
	for _, module := range modules {
		given[module.Name] = module.Syntax
	}
	compiler := ast.NewCompiler().WithCapabilities(sandbox.Capabilities()).WithModuleLoader(s.load)
	compiler.Compile(given)
	if compiler.Failed() {
		return nil, compiler.Errors
	}
	return compiler, nil
}

// load gives the compiler every module that those it has so far may refer to.
func (s *System) load(loaded map[string]*ast.Module) (map[string]*ast.Module, error) {
	var mentioned []paths.Path
	note := func(ref ast.Ref) bool {
		if ref.HasPrefix(ast.DefaultRootRef) {
			mentioned = append(mentioned, paths.Of(ref))
		}
		return false
	}
	for _, module := range loaded {
		for _, rule := range module.Rules {
			ast.WalkRefs(rule, note)
			ast.WalkRefs(rule.Head.Ref(), note)
		}
	}
	needed := map[string]*ast.Module{}
	for _, module := range s.linkable {
		if loaded[module.Name] == nil && module.Package().OverlapsAny(mentioned) {
			needed[module.Name] = module.Syntax
		}
	}
	return needed, nil
}
