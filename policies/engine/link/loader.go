package link

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/safeguard"
	"overrule/policies/engine/source"
)

// loader hands OPA's compiler the modules that it turns out to need. It is good for one compilation.
type loader struct {
	Linker
	ctx    context.Context
	result *Result

	hasModelRules bool
	followed      map[string]bool            // the modules whose references have been followed
	stubFacts     map[string]*analysis.Facts // of the rules that stubs stand for, by module
	indexed       map[string]bool            // what is in result.Indexed
	toldOfUnread  map[*policies.Error]bool   // what is in result.Errs of files that did not parse
	needed        map[string]*ast.Module     // what the compiler is to be given next
}

func (l Linker) newLoader(ctx context.Context, modules []*source.Module, offered *ast.Capabilities) (*loader, map[string]*ast.Module) {
	ld := &loader{
		Linker:       l,
		ctx:          ctx,
		followed:     map[string]bool{},
		stubFacts:    map[string]*analysis.Facts{},
		indexed:      map[string]bool{},
		toldOfUnread: map[*policies.Error]bool{},
		needed:       map[string]*ast.Module{},
	}
	ld.result = &Result{
		Compiler: ast.NewCompiler().WithCapabilities(offered).WithModuleLoader(ld.load).WithVirtual(ld.isRule),
		Modules:  map[string]*source.Module{},
		Rules:    &analysis.RuleGraph{Facts: map[*ast.Rule]*analysis.Facts{}},
		Uses:     map[string]bool{},
	}
	if l.Timeout > 0 {
		ld.refuseSlowRego()
	}
	safeguard.AddTo(ld.result.Compiler, ld.refuseIfNew)
	for _, module := range modules {
		ld.include(module)
		ld.hasModelRules = ld.hasModelRules || module.Package().Within(paths.Model...)
	}
	return ld, ld.needed
}

// isRule is asked about each document that the rule index would like to read.
func (l *loader) isRule(ref ast.Ref) bool {
	if l.IsRule != nil && l.IsRule(ref) {
		return true
	}
	if !l.WithoutSystem || !ref.HasPrefix(ast.DefaultRootRef) || !paths.Of(ref).MayHoldSystemRules() {
		return false
	}
	known := ref.GroundPrefix()
	if !l.indexed[known.String()] {
		l.indexed[known.String()] = true
		l.result.Indexed = append(l.result.Indexed, known.Copy())
	}
	return false
}

// include reports whether the module is new.
func (l *loader) include(module *source.Module) bool {
	if l.result.Modules[module.Name] != nil {
		return false
	}
	if l.Rewrite != nil {
		module = l.Rewrite(module)
	}
	l.result.Modules[module.Name] = module
	l.needed[module.Name] = module.Syntax
	return true
}

func (l *loader) linkIn(module *source.Module) {
	isNew := l.include(module)
	l.result.LinkedIn = l.result.LinkedIn || isNew
}

func (l *loader) includeStub(stub *source.Module, facts *analysis.Facts) {
	l.stubFacts[stub.Name] = facts
	l.include(stub)
}

// load is called by the compiler with every module so far, its references
// resolved and nothing else yet rewritten. It returns those that they need.
func (l *loader) load(resolved map[string]*ast.Module) (map[string]*ast.Module, error) {
	if err := l.ctx.Err(); err != nil {
		return nil, fmt.Errorf("compiling was interrupted: %w", err)
	}
	l.needed = map[string]*ast.Module{}
	for _, name := range slices.Sorted(maps.Keys(resolved)) {
		if !l.followed[name] {
			l.followed[name] = true
			l.readModule(name, resolved[name])
		}
	}
	if len(l.needed) > 0 {
		return l.needed, nil
	}
	analysis.FindLookups(l.result.Rules.Facts)
	return nil, l.checkCopies(resolved)
}

func (l *loader) readModule(name string, module *ast.Module) {
	for _, rule := range module.Rules {
		if known := l.stubFacts[name]; known != nil {
			l.result.Rules.Facts[rule] = new(*known)
			continue
		}
		facts, references := analysis.Read(rule)
		l.result.Rules.Facts[rule] = facts
		if l.Library == nil {
			continue
		}
		for _, ref := range references {
			l.follow(ref)
		}
	}
}

func (l *loader) follow(ref analysis.Reference) {
	l.result.References = append(l.result.References, ref)
	found := l.followIntoLibrary(ref.Path)
	if !found {
		found = l.followIntoDASOnly(ref)
	}
	if mustBeInLibrary(ref.Path) {
		if !found && !IsEntry(ref.Path) {
			l.refuse(ref, "the built-in library has no %s; the nearest is %s", ref.Path.Known(), l.Library.nearest(ref.Path))
		}
		return
	}
	for _, root := range paths.SharedRoots {
		if ref.Path.Overlaps(paths.Path{root}) {
			l.followIntoOwners(root, ref)
		}
	}
	if l.WithoutSystem && callsSystemFunction(ref) && !l.hasRuleAt(ref.Path) {
		if stub := newStub(ref.Path, ref.Arity, nil); stub != nil {
			l.result.Borrowed = append(l.result.Borrowed, ref)
			l.includeStub(stub, &analysis.Facts{})
		}
	}
}

func (l *loader) hasRuleAt(path paths.Path) bool {
	for name, module := range l.result.Modules {
		if l.stubFacts[name] == nil && module.HasRuleAt(path) {
			return true
		}
	}
	return false
}

func (l *loader) refuse(ref analysis.Reference, format string, args ...any) {
	l.result.Errs = append(l.result.Errs, source.Errorf(ref.Place, format, args...))
}

// refuseIfNew lets Rego that was accepted once load, and fail only if it comes to that place.
func (l *loader) refuseIfNew(place *ast.Location, why string) {
	if l.Timeout > 0 {
		l.result.Errs = append(l.result.Errs, source.Errorf(place, "%s", why))
	}
}

func callsSystemFunction(ref analysis.Reference) bool {
	path := ref.Path
	isSpeltOut := len(path) > 1 && len(path.Known()) == len(path)
	return ref.Arity > 0 && isSpeltOut && (path.IsSystemOwned() || path.Within("metadata"))
}
