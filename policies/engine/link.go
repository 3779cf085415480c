package engine

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// anyOwner stands in a program's uses for a reference such as data.libraries[x].
const anyOwner = "*"

// linker compiles modules together with what they refer to: the packages of
// libraries and stacks, and the built-in library. It is good for one compile.
type linker struct {
	ctx   context.Context
	graph *Graph // nil links nothing
	// wholeLibrary links the built-in library's real modules instead of stubs.
	wholeLibrary bool
	// mayBorrow lets the modules call functions that a system is to define.
	mayBorrow bool
	// isLibrary is for compiling the built-in library itself.
	isLibrary bool

	compiler   *ast.Compiler
	modules    map[string]*module
	read       map[string]bool // the modules whose references have been followed
	stubs      map[string]*facts
	rules      *ruleGraph
	references []reference
	uses       map[string]bool
	borrowed   []reference
	errs       []*policies.Error
}

// prepare returns a compiler that links as it compiles, and its first modules.
func (l *linker) prepare(modules []*module, offered *ast.Capabilities) map[string]*ast.Module {
	l.modules, l.read, l.stubs, l.uses = map[string]*module{}, map[string]bool{}, map[string]*facts{}, map[string]bool{}
	l.rules = &ruleGraph{facts: map[*ast.Rule]*facts{}, constant: map[*ast.Rule]bool{}, lookups: map[*ast.Rule]lookups{}}
	l.compiler = ast.NewCompiler().WithCapabilities(offered).WithModuleLoader(l.load)
	if l.isLibrary {
		// A system's object model may be Rego. OPA's rule index would look for it among plain data alone.
		l.compiler.WithVirtual(func(ref ast.Ref) bool { return ref.HasPrefix(address{"object"}.ref()) })
		offered := *offered
		offered.Builtins = append(slices.Clip(offered.Builtins), rolesThat)
		l.compiler.WithCapabilities(&offered)
	}
	first := map[string]*ast.Module{}
	for _, m := range modules {
		l.include(m, first)
	}
	return first
}

type patienceKey struct{}

// Impatient makes Next refuse an owner whose Rego takes too long to compile. It
// is for changes; what is already stored must load however long that takes.
func (g *Graph) Impatient(ctx context.Context) context.Context {
	const deadlines, least = 5, 5 * time.Second
	return context.WithValue(ctx, patienceKey{}, max(deadlines*g.limits.Evaluation, least))
}

// compile returns the linker to read the outcome from.
func (l *linker) compile(modules []*module) *linker {
	patience, impatient := l.ctx.Value(patienceKey{}).(time.Duration)
	if !impatient || len(modules) == 0 {
		l.run(modules)
		return l
	}
	// OPA's compiler cannot be interrupted, only left to finish unheeded.
	done := make(chan struct{})
	go func() {
		defer close(done)
		l.run(modules)
	}()
	select {
	case <-done:
		return l
	case <-time.After(patience):
		return &linker{errs: []*policies.Error{policies.Errorf(policies.TooLarge,
			"compiling took longer than %s (--eval-timeout): split the longest rules", patience).At(locate(modules[0].syntax.Package.Location))}}
	}
}

// run first offers the compiler only the built-ins that the modules name, since
// declaring all of them is a third of compiling a small policy. If that is not
// enough, or anything else is wrong, it starts again with all.
func (l *linker) run(modules []*module) {
	if named := capabilitiesFor(modules); named != nil && !l.wholeLibrary && !l.isLibrary {
		fresh := *l
		if l.runWith(modules, named); len(l.errs) == 0 {
			return
		}
		*l = fresh
	}
	l.runWith(modules, capabilities())
}

func (l *linker) runWith(modules []*module, offered *ast.Capabilities) {
	first := l.prepare(modules, offered)
	defer func() {
		if cause := recover(); cause != nil {
			l.errs = append(l.errs, regoError(nil, "OPA's compiler failed on this Rego: %v", cause))
		}
	}()
	l.compiler.Compile(first)
	// A missing library also shows as undefined functions, which would add nothing.
	if len(l.errs) == 0 && l.compiler.Failed() {
		l.errs = regoErrors(l.compiler.Errors, "")
	}
	l.rules.uses = l.compiler.Graph
}

func (l *linker) include(m *module, into map[string]*ast.Module) {
	if l.modules[m.name] == nil {
		l.modules[m.name], into[m.name] = m, m.syntax
	}
}

// load is called by the compiler with every module so far, its references
// resolved and nothing else yet rewritten. It returns those that they need.
func (l *linker) load(resolved map[string]*ast.Module) (map[string]*ast.Module, error) {
	if l.ctx.Err() != nil {
		return nil, fmt.Errorf("compiling was interrupted: %w", l.ctx.Err())
	}
	needed := map[string]*ast.Module{}
	for _, name := range slices.Sorted(maps.Keys(resolved)) {
		if l.read[name] {
			continue
		}
		l.read[name] = true
		for _, rule := range resolved[name].Rules {
			if known := l.stubs[name]; known != nil {
				l.rules.facts[rule] = new(*known)
				continue
			}
			found, references := findFacts(rule)
			l.rules.facts[rule] = found
			for _, ref := range references {
				l.follow(ref, needed)
			}
		}
	}
	if len(needed) == 0 {
		findLookups(l.rules.facts)
	}
	return needed, nil
}

func (l *linker) follow(ref reference, needed map[string]*ast.Module) {
	if l.graph == nil {
		return
	}
	l.references = append(l.references, ref)
	isBuiltin := ref.within("global", "systemtypes") || (ref.within("library") && !ref.overlaps(parametersAddress))
	if !l.followBuiltin(ref, needed) && isBuiltin {
		l.errs = append(l.errs, regoError(ref.place, "the built-in library has no %s; the nearest is %s", ref.known(), builtins().nearest(ref.address)))
	}
	for _, root := range sharedRoots {
		if ref.overlaps(address{root}) && !isBuiltin {
			l.followShared(root, ref, needed)
		}
	}
	if l.mayBorrow && ref.arity > 0 && ref.isSystemFunction() {
		if stub := stubOf(ref.address, ref.arity, nil); stub != nil {
			l.borrowed, l.stubs[stub.name] = append(l.borrowed, ref), &facts{}
			l.include(stub, needed)
		}
	}
}

func (a address) isSystemFunction() bool {
	return len(a) > 1 && len(a.known()) == len(a) && (a.inSystemRows() || a.within("metadata"))
}

func (l *linker) followBuiltin(ref reference, needed map[string]*ast.Module) (found bool) {
	if !ref.overlapsAny(builtinMounts) {
		return false
	}
	for _, rule := range builtins().rules {
		if !rule.address.overlaps(ref.address) {
			continue
		}
		if found = true; !l.wholeLibrary {
			l.stubs[rule.stub.name] = &rule.facts
			l.include(rule.stub, needed)
		}
	}
	for _, m := range builtins().modules {
		if l.wholeLibrary && m.pkg().overlaps(ref.address) {
			l.include(m, needed)
		}
	}
	return found
}

func (l *linker) followShared(root string, ref reference, needed map[string]*ast.Module) {
	owners := l.graph.shared.At(root)
	var ids []string
	if len(ref.address) < 2 || ref.address[1] == anyKey {
		l.uses[anyOwner], ids = true, owners.Keys()
	} else if id := ref.address[1]; owners.At(id) != nil {
		l.uses[id], ids = true, []string{id}
	} else if l.uses[id] = true; root != "stacks" && ref.address[0] == root {
		hint := ""
		if nearest, _ := policies.Nearest(id, slices.Values(owners.Keys())); nearest != "" {
			hint = fmt.Sprintf("; the nearest is %q", nearest)
		}
		l.errs = append(l.errs, regoError(ref.place, "there is no library %s%s", policies.Quote(id), hint))
	}
	for _, id := range ids {
		source := l.graph.sources.Get(id)
		for _, m := range source.linkable() {
			if m.pkg().overlaps(ref.address) {
				l.include(m, needed)
			}
		}
		if root != "stacks" && ref.within(root, id) && len(source.errs) == 0 {
			l.checkMember(ref, source, owners.At(id))
		}
	}
}

// checkMember refuses a reference to something that a library does not have.
// Below its first key, data may come and go.
func (l *linker) checkMember(ref reference, source *unit, data *policies.Document) {
	if len(ref.known()) < 3 {
		return
	}
	var members []string
	depth := 2
	for _, m := range source.linkable() {
		if pkg := m.pkg(); pkg.within(ref.address...) {
			return
		} else if ref.within(pkg...) {
			depth = max(depth, len(pkg))
		}
		for _, rule := range m.syntax.Rules {
			member := ruleAddress(rule)
			if member.overlaps(ref.address) {
				return
			}
			if member[0] == ref.address[0] {
				members = append(members, member.String())
			}
		}
	}
	if len(ref.known()) <= depth || data.At(ref.address[2:depth+1]...) != nil {
		return
	}
	for _, key := range data.Keys() {
		members = append(members, ref.address[:2].child(key).String())
	}
	hint := ""
	if nearest, _ := policies.Nearest(ref.known().String(), slices.Values(members)); nearest != "" {
		hint = "; the nearest is " + nearest
	}
	l.errs = append(l.errs, regoError(ref.place, "library %q has no %s%s", ref.address[1], ref.known(), hint))
}

// rulesAt returns the compiled rules that contribute to a document, in the order written.
func (l *linker) rulesAt(document address) (rules []*ast.Rule) {
	for _, name := range slices.Sorted(maps.Keys(l.modules)) {
		if !l.modules[name].pkg().overlaps(document) {
			continue
		}
		for _, rule := range l.compiler.Modules[name].Rules {
			if len(rule.Head.Args) == 0 && ruleAddress(rule).overlaps(document) {
				rules = append(rules, rule)
			}
		}
	}
	return rules
}
