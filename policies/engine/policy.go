package engine

import (
	"slices"

	"overrule/policies"
	"overrule/policies/engine/analysis"
	"overrule/policies/engine/eval"
	"overrule/policies/engine/link"
	"overrule/policies/engine/paths"
	"overrule/policies/engine/program"
	"overrule/policies/engine/source"
)

// Policy is an owner with its Rego compiled. A library is nothing more.
type Policy struct {
	*policies.Owner
	*compiledRego
	// errs say why the owner cannot decide. A change that causes any is refused,
	// but a store must open even if a later OPA rejects what it holds.
	errs []*policies.Error
}

func newPolicy(owner *policies.Owner, compiled *compiledRego) Policy {
	return Policy{Owner: owner, compiledRego: compiled, errs: slices.Concat(compiled.regoErrs, checkData(owner, compiled.occupied))}
}

func (b *builder) newLibrary(owner *policies.Owner) *Policy {
	if b.work[owner.ID] == refresh {
		return new(newPolicy(owner, b.prev.Libraries.Get(owner.ID).compiledRego))
	}
	compiled, _ := b.compile(owner, b.next.shared.Rego.Get(owner.ID))
	return new(newPolicy(owner, compiled))
}

// checkData refuses data outside the owner's rows, or where one of its rules is.
func checkData(owner *policies.Owner, occupied []occupiedPath) (errs []*policies.Error) {
	for _, root := range paths.ReservedRoots {
		if owner.Kind == policies.System && owner.Data.At(root) != nil {
			errs = append(errs, policies.Errorf(policies.Invalid, "%s cannot hold data at %q: data.%s is reserved", owner, root, root))
		}
	}
	if owner.Kind == policies.Library && owner.ID == "systemtypes" {
		errs = append(errs, policies.Errorf(policies.Invalid, `the id "systemtypes" belongs to the built-in library`))
	}
	for _, defined := range occupied {
		if conflict := dataInTheWay(owner, defined); conflict != nil {
			err := policies.Errorf(policies.Invalid, "the data at %q conflicts with the Rego that defines %s", policies.FormatDataPath(conflict), defined.path)
			return append(errs, err.At(source.Locate(defined.place)))
		}
	}
	return errs
}

// dataInTheWay returns the path of data that is where a rule is, or that is no
// object and so cannot hold a rule or a package. It returns nil if there is none.
func dataInTheWay(owner *policies.Owner, defined occupiedPath) paths.Path {
	path := defined.path[len(paths.Home(owner)):]
	for depth := 1; depth <= len(path); depth++ {
		data := owner.Data.At(path[:depth]...)
		isAtRule := depth == len(path) && !defined.isPackage
		if data != nil && (isAtRule || !data.IsObject()) {
			return path[:depth]
		}
	}
	return nil
}

func (p *Policy) isBroken() bool { return len(p.errs) > 0 }

// failure returns nil unless the owner is broken.
func (p *Policy) failure() *policies.Problem {
	if !p.isBroken() {
		return nil
	}
	first := p.errs[0]
	return policies.Problemf(eval.BrokenPolicyCode, first.Location, "%s does not compile: %s", p.Owner, first.Message)
}

// Uses returns the ids of the libraries and stacks that the owner's Rego names.
func (p *Policy) Uses() []string {
	return slices.DeleteFunc(slices.Clone(p.uses), func(id string) bool { return id == link.AnyOwner })
}

// HasTests reports whether any of the owner's modules holds a test.
func (p *Policy) HasTests() bool { return p.hasTests }

// Defines returns what one of the owner's modules puts under data. That is nothing for a test file, or if there is no such module.
func (p *Policy) Defines(modulePath string) (piece analysis.Piece) {
	file := p.File(modulePath)
	for _, defined := range p.occupied {
		switch place := source.Locate(defined.place); {
		case place == nil || place.File != file:
		case defined.isPackage:
			piece.Packages = append(piece.Packages, defined.path)
		default:
			piece.Documents = append(piece.Documents, defined.path)
		}
	}
	return piece
}

// DependsOn reports whether the owner's rules could come to another value if a piece were changed.
func (p *Policy) DependsOn(piece analysis.Piece) bool { return p.program.Needs.DependOn(piece) }

// Rules returns the owner's enforce and monitor rules, by file and line.
func (p *Policy) Rules() []*program.Rule { return p.program.Rules }

// ExceptionNames returns, sorted, the exceptions that the owner's rules name.
func (p *Policy) ExceptionNames() []string { return p.program.Needs.Lookups.Names }

// MayLookFor reports whether an exception could matter to the owner's rules:
// they name it, or they work names out as they run.
func (p *Policy) MayLookFor(exception string) bool {
	return p.program.Needs.Lookups.Includes(exception)
}
