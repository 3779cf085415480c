// Package paths names places in Rego's data and input documents, and says who
// may write where.
package paths

import (
	"slices"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"

	"overrule/policies"
)

// Path is a place under data or input: data.object.users is Path{"object", "users"}.
type Path []string

// AnyKey stands in a Path for a key that is known only when the rule runs.
const AnyKey = "\x00*"

// Of returns the path of a reference, without its root. Any key but a string
// becomes AnyKey, since stored data takes the number 1 for the key "1".
func Of(ref ast.Ref) Path {
	path := make(Path, len(ref)-1)
	for i, term := range ref[1:] {
		path[i] = AnyKey
		if key, ok := term.Value.(ast.String); ok {
			path[i] = string(key)
		}
	}
	return path
}

// OfRule returns the document that a rule contributes to.
func OfRule(rule *ast.Rule) Path {
	head := rule.Head.Ref()
	name := strings.Trim(head[0].String(), `"`)
	path := append(Of(rule.Module.Package.Path), name)
	return append(path, Of(head)...).Known()
}

// Known returns the part before the first AnyKey.
func (p Path) Known() Path {
	if i := slices.Index(p, AnyKey); i >= 0 {
		return p[:i:i]
	}
	return p
}

// Overlaps reports whether one path may lie within the other.
func (p Path) Overlaps(other Path) bool {
	// Paths into the library start alike, and differ near their ends.
	for i := min(len(p), len(other)) - 1; i >= 0; i-- {
		if p[i] != other[i] && p[i] != AnyKey && other[i] != AnyKey {
			return false
		}
	}
	return true
}

// OverlapsAny reports whether the path overlaps one of some others.
func (p Path) OverlapsAny(others []Path) bool { return slices.ContainsFunc(others, p.Overlaps) }

// AnyOverlap reports whether any path of one list overlaps any of another.
func AnyOverlap(these, those []Path) bool {
	for _, path := range these {
		if path.OverlapsAny(those) {
			return true
		}
	}
	return false
}

// Within reports whether the path starts with exactly these keys.
func (p Path) Within(prefix ...string) bool {
	return len(p) >= len(prefix) && slices.Equal(p[:len(prefix)], prefix)
}

// Child returns a new path that goes on by some keys.
func (p Path) Child(keys ...string) Path { return slices.Concat(p, keys) }

// Last returns the final key.
func (p Path) Last() string { return p[len(p)-1] }

// MapKey returns a string that no other path has.
func (p Path) MapKey() string { return strings.Join(p, "\x00") }

// Ref returns the path as a reference under data.
func (p Path) Ref() ast.Ref {
	ref := ast.Ref{ast.DefaultRootDocument}
	for _, key := range p {
		if key == AnyKey {
			ref = append(ref, ast.VarTerm("_"))
		} else {
			ref = append(ref, ast.StringTerm(key))
		}
	}
	return ref
}

// String spells the path as Rego that can be read back. OPA's own spelling leaves a key's quotes unescaped.
func (p Path) String() string {
	text := []byte("data")
	for _, key := range p {
		switch {
		case key == AnyKey:
			text = append(text, "[_]"...)
		case ast.IsVarCompatibleString(key) && !ast.IsKeyword(key):
			text = append(text, "."+key...)
		default:
			text = append(policies.AppendString(append(text, '['), key), ']')
		}
	}
	return string(text)
}

// Distinct sorts a list in place, and returns it without repeats.
func Distinct(list []Path) []Path {
	slices.SortFunc(list, slices.Compare)
	return slices.Clip(slices.CompactFunc(list, slices.Equal))
}

// Covers reports whether another path starts with this one, in which AnyKey stands for any key.
func (p Path) Covers(inner Path) bool {
	return len(p) <= len(inner) && slices.EqualFunc(p, inner[:len(p)], func(own, other string) bool { return own == other || own == AnyKey })
}

// NodeAt follows a reference down a tree of rules, and stops at the first rule. It returns nil if the reference leaves the tree.
func NodeAt(tree *ast.TreeNode, ref ast.Ref) *ast.TreeNode {
	for _, key := range ref {
		tree = tree.Child(key.Value)
		if tree == nil || len(tree.Values) > 0 {
			break
		}
	}
	return tree
}
