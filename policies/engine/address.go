package engine

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
)

// An address is a path under data or input, in which anyKey stands for a key
// that is known only when the rule runs.
type address []string

const anyKey = "\x00*"

// addressOf drops the ref's root, data or input.
func addressOf(ref ast.Ref) address {
	path := make(address, len(ref)-1)
	for i, term := range ref[1:] {
		path[i] = anyKey
		switch key := term.Value.(type) {
		case ast.String:
			path[i] = string(key)
		case ast.Number:
			if i == 0 && ref[0].Equal(ast.DefaultRootDocument) {
				path[i] = string(key) // stored data takes 2 for "2"
			}
		}
	}
	return path
}

// ruleAddress is the document that a rule contributes to.
func ruleAddress(rule *ast.Rule) address {
	path := addressOf(rule.Module.Package.Path)
	head := rule.Head.Ref()
	path = append(path, strings.Trim(head[0].String(), `"`))
	return append(path, addressOf(head)...).known()
}

// known is the part before the first anyKey.
func (a address) known() address {
	if i := slices.Index(a, anyKey); i >= 0 {
		return a[:i:i]
	}
	return a
}

// overlaps reports whether one address may lie within the other.
func (a address) overlaps(b address) bool {
	for i := range min(len(a), len(b)) {
		if a[i] != b[i] && a[i] != anyKey && b[i] != anyKey {
			return false
		}
	}
	return true
}

func (a address) overlapsAny(others []address) bool { return slices.ContainsFunc(others, a.overlaps) }

func anyOverlap(these, those []address) bool {
	return slices.ContainsFunc(these, func(a address) bool { return a.overlapsAny(those) })
}

func (a address) within(prefix ...string) bool {
	return len(a) >= len(prefix) && slices.Equal(a[:len(prefix)], prefix)
}

func (a address) child(keys ...string) address { return slices.Concat(a, keys) }

func (a address) key() string { return strings.Join(a, "\x00") }

func (a address) ref() ast.Ref {
	ref := ast.Ref{ast.DefaultRootDocument}
	for _, key := range a {
		if key == anyKey {
			ref = append(ref, ast.VarTerm("_"))
		} else {
			ref = append(ref, ast.StringTerm(key))
		}
	}
	return ref
}

func (a address) String() string { return a.ref().String() }

func distinct(addresses []address) []address {
	slices.SortFunc(addresses, slices.Compare)
	return slices.Clip(slices.CompactFunc(addresses, slices.Equal))
}

// Who may write where under data: see docs/concepts.md.
var (
	sharedRoots   = []string{"stacks", "libraries", "global"}
	reservedRoots = append([]string{"self", "metadata", "library", "main", "context", "system", "styra", "overrule"}, sharedRoots...)

	transformAddress  = address{"transform", "newinput", "newinput"}
	parametersAddress = address{"library", "parameters"}
	indexAddress      = address{"overrule", "index"}
	grantedAddress    = address{"overrule", "granted"}
	withheldAddress   = address{"overrule", "withheld"}
	declaredAddress   = address{"overrule", "declared", "exceptions"}
)

func featuresAddress(system string) address { return address{"metadata", system, "features"} }

// inSystemRows reports whether the address lies where a system's owner writes.
func (a address) inSystemRows() bool {
	return len(a) > 0 && (!slices.Contains(reservedRoots, a[0]) || a.within("system", "log"))
}
