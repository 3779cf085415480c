// Package analysis finds out from their text what rules read, call and look
// for. Wherever it is in doubt, it says that a rule depends on more.
package analysis

import (
	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies/engine/paths"
)

// Facts are what some rules depend on.
type Facts struct {
	Reads  []paths.Path // under data
	Inputs []paths.Path // under input
	// PassesInput marks the usual transform, object.union(input, …), which hands
	// the request on without looking at it. Whoever reads its value reads the input.
	PassesInput bool
	Clock       bool
	Random      bool
	// Annotated are the packages in which they call rego.metadata.chain, which reads the annotations of those and of all above.
	Annotated []paths.Path
	// Replaced is what their `with`s replace, apart from the input, the library's
	// parameters and the clock. A built-in counts as the empty path, which overlaps all.
	Replaced []paths.Path
	// MayMock is true if a `with` may replace a function, the clock included.
	MayMock bool
	// UsesWith is true if a `with` replaces anything but the parameters of a library rule.
	UsesWith bool
	Lookups  Lookups
	// RenamesExceptions marks one rule that is another name for the exceptions, or for what holds them. Its
	// Lookups are with those who use it, and so are not seen for a stack, which is compiled apart.
	RenamesExceptions bool

	// givenInput is, of one rule's Reads, those made under a `with` on the input.
	givenInput []givenRead
}

// givenRead is a read of a document while some parts of the input are replaced. The empty path is all of it.
type givenRead struct {
	document paths.Path
	replaced []paths.Path
}

// UsesRequest reports whether the rules depend on the input, the clock or chance.
func (f *Facts) UsesRequest() bool {
	return len(f.Inputs) > 0 || f.PassesInput || f.Clock || f.Random
}

// varying are the documents that differ between requests, or between instants.
var varying = []paths.Path{paths.Context, paths.Granted, paths.Withheld, paths.AnyExceptions}

// givenLater are the documents that the built-in library reads, and that are not there while a system is being saved.
var givenLater = []paths.Path{paths.Parameters, paths.Index}

// variesOtherwise leaves the input aside.
func (f *Facts) variesOtherwise() bool {
	return f.Clock || f.Random || paths.AnyOverlap(f.Reads, varying)
}

func (f *Facts) add(other *Facts) {
	f.Reads = append(f.Reads, other.Reads...)
	f.Annotated = append(f.Annotated, other.Annotated...)
	f.UsesWith = f.UsesWith || other.UsesWith
	f.Inputs = append(f.Inputs, other.Inputs...)
	f.Replaced = append(f.Replaced, other.Replaced...)
	f.PassesInput = f.PassesInput || other.PassesInput
	f.Clock = f.Clock || other.Clock
	f.Random = f.Random || other.Random
	f.MayMock = f.MayMock || other.MayMock
	f.Lookups = f.Lookups.Merged(other.Lookups)
}

// Reference is one mention of something under data.
type Reference struct {
	Path       paths.Path
	Place      *ast.Location
	Arity      int  // how many terms follow it in a call; 0 if it is not called
	IsReplaced bool // it is the target of a `with`, and is not read
}

// ReplacesDocuments is false of a `with` on the three things that a constant
// cannot depend on: the input, the library's parameters and the clock.
func ReplacesDocuments(with *ast.With) bool {
	target, isRef := with.Target.Value.(ast.Ref)
	return !isRef || (!isRequestPart(target) && !target.Equal(ast.NowNanos.Ref()))
}

func isRequestPart(target ast.Ref) bool {
	return target.HasPrefix(ast.InputRootRef) || target.HasPrefix(paths.ParametersRef)
}
