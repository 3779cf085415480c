package analysis

import (
	"slices"

	"overrule/policies/engine/paths"
	"overrule/policies/engine/source"
)

// Piece is what one module, or one part of some data, puts under data.
type Piece struct {
	Documents []paths.Path // where its rules are, or the data
	Packages  []paths.Path
}

// PieceOf returns what a module defines.
func PieceOf(module *source.Module) Piece {
	piece := Piece{Packages: []paths.Path{module.Package()}}
	for _, rule := range module.Syntax.Rules {
		piece.Documents = append(piece.Documents, paths.OfRule(rule))
	}
	return piece
}

// With returns two pieces as one, such as a module before an edit and after.
func (p Piece) With(other Piece) Piece {
	return Piece{Documents: slices.Concat(p.Documents, other.Documents), Packages: slices.Concat(p.Packages, other.Packages)}
}

// DependOn reports whether the rules could come to another value if a piece were added, changed or removed.
func (f *Facts) DependOn(piece Piece) bool {
	return paths.AnyOverlap(piece.Documents, f.Reads) || slices.ContainsFunc(piece.Packages, f.dependOnPackage)
}

// dependOnPackage is about the package line alone, which makes an object and may carry
// annotations. Reading one of a package's rules depends on neither.
func (f *Facts) dependOnPackage(pkg paths.Path) bool {
	takesItWhole := func(read paths.Path) bool { return len(read) <= len(pkg) && read.Overlaps(pkg) }
	liesWithin := func(annotated paths.Path) bool { return annotated.Within(pkg...) }
	return slices.ContainsFunc(f.Reads, takesItWhole) || slices.ContainsFunc(f.Annotated, liesWithin)
}
