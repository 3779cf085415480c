package engine

import (
	"context"
	"maps"
	"slices"

	"overrule/policies"
)

// Policy is an owner with its Rego compiled. Libraries are nothing more.
type Policy struct {
	*policies.Owner
	*compiled
	// broken says why the owner cannot decide. A change that causes this is
	// refused, but a store must open even if a later OPA rejects what it holds.
	broken []*policies.Error
}

// compiled is what depends on Rego alone, and so outlives changes to data.
type compiled struct {
	program  *program
	defines  []reference // where its rules are
	uses     []string    // the libraries and stacks that it refers to, or anyOwner
	warnings []*policies.Problem
	errs     []*policies.Error
	hasTests bool
}

// compile compiles an owner's unit. If it succeeds, the linker is returned for
// what else the caller wants to know.
func (g *Graph) compile(ctx context.Context, owner *policies.Owner, source *unit) (*compiled, *linker) {
	c := &compiled{program: &program{}, errs: source.errs, hasTests: source.withTests != nil}
	if len(c.errs) > 0 {
		return c, nil
	}
	link := func(modules []*module) *linker {
		l := (&linker{ctx: ctx, graph: g, mayBorrow: owner.Kind != policies.System}).compile(modules)
		c.addUses(l, owner.ID)
		c.errs = l.errs
		return l
	}
	l := link(source.modules)
	if len(c.errs) == 0 && source.withTests != nil {
		link(source.withTests)
	} else if errs := c.errs; len(source.testFiles) > 0 {
		if link(source.withTests); len(c.errs) == 0 {
			errs[0].Message += "; " + testFilesAreLeftOut
		}
		c.errs = errs
	}
	if len(c.errs) > 0 {
		return c, nil
	}
	if owner.Kind != policies.Library {
		c.program = newProgram(owner, l)
	}
	for _, m := range slices.Concat(source.modules, source.selectors) {
		c.defines = append(c.defines, reference{address: m.pkg(), place: m.syntax.Package.Location, arity: packageArity})
		for _, rule := range m.syntax.Rules {
			c.defines = append(c.defines, reference{address: ruleAddress(rule), place: rule.Location})
		}
	}
	c.warnings = append(lint(owner, source.modules, c.program.needs.reads), lintTestFiles(source.testFiles, c.program.needs.reads)...)
	for _, call := range l.borrowed {
		c.warnings = append(c.warnings, policies.Problemf("NEEDS_SYSTEM_FUNCTION", locate(call.place),
			"%s is not a function of any library: every request is denied for a system that does not define it", call.address))
	}
	return c, l
}

// packageArity marks an entry of defines as a package, which data may share.
const packageArity = -2

func (c *compiled) addUses(l *linker, self string) {
	delete(l.uses, self)
	c.uses = slices.AppendSeq(c.uses, maps.Keys(l.uses))
	slices.Sort(c.uses)
	c.uses = slices.Compact(c.uses)
}

func newPolicy(owner *policies.Owner, c *compiled) Policy {
	return Policy{Owner: owner, compiled: c, broken: slices.Concat(c.errs, checkData(owner, c.defines))}
}

// checkData refuses data outside the owner's rows, or where one of its rules is.
func checkData(owner *policies.Owner, defines []reference) (errs []*policies.Error) {
	for _, root := range reservedRoots {
		if owner.Kind == policies.System && owner.Data.At(root) != nil {
			errs = append(errs, policies.Errorf(policies.Invalid, "%s cannot hold data at %q: data.%s is reserved", owner, root, root))
		}
	}
	if owner.Kind == policies.Library && owner.ID == "systemtypes" {
		errs = append(errs, policies.Errorf(policies.Invalid, `the id "systemtypes" belongs to the built-in library`))
	}
	for _, rule := range defines {
		path := rule.address[len(home(owner)):]
		for i := 1; i <= len(path); i++ {
			data := owner.Data.At(path[:i]...)
			if data != nil && (!data.IsObject() || (i == len(path) && rule.arity != packageArity)) {
				errs = append(errs, policies.Errorf(policies.Invalid, "the data at %q conflicts with the Rego that defines %s",
					policies.FormatDataPath(path[:i]), rule.address).At(locate(rule.place)))
				return errs
			}
		}
	}
	return errs
}

// Uses returns the ids of the libraries and stacks that the owner's Rego refers
// to, and whether it also refers to ones that only evaluation names.
func (p *Policy) Uses() (ids []string, others bool) {
	if slices.Contains(p.uses, anyOwner) {
		return slices.DeleteFunc(slices.Clone(p.uses), func(id string) bool { return id == anyOwner }), true
	}
	return p.uses, false
}

// HasTests reports whether any of the owner's modules holds a test.
func (p *Policy) HasTests() bool { return p.hasTests }

// Defines returns the paths, within the owner's own rows, of the rules in one of its modules.
func (p *Policy) Defines(modulePath string) (paths [][]string) {
	for _, definition := range p.defines {
		if place := locate(definition.place); place != nil && place.File == p.File(modulePath) {
			paths = append(paths, definition.address[len(home(p.Owner)):])
		}
	}
	return paths
}

// ExceptionNames returns, sorted, the exceptions that the owner's rules name.
func (p *Policy) ExceptionNames() []string { return p.program.needs.names }

// MayLookFor reports whether an exception could matter to the owner's rules:
// they name it, or they work names out as they run.
func (p *Policy) MayLookFor(exception string) bool { return p.program.needs.includes(exception) }

func (p *Policy) failure() *policies.Problem {
	if len(p.broken) == 0 {
		return nil
	}
	return policies.Problemf(BrokenPolicyCode, p.broken[0].Location, "%s does not compile: %s", p.Owner, p.broken[0].Message)
}
