package policies_test

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"overrule/policies"
)

// There are enough keys for a tree to outgrow its short form.
var treeKeys = rapid.StringMatching("[a-m]")

func TestATreeIsAnOrderedMapThatNeverChanges(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		trees := []policies.Tree[int]{{}}
		plain := []map[string]int{{}}
		for value := range 40 {
			key := treeKeys.Draw(t, "key")
			next := maps.Clone(plain[value])
			if rapid.IntRange(0, 3).Draw(t, "removes") == 0 {
				delete(next, key)
				trees = append(trees, trees[value].Without(key))
			} else {
				next[key] = value
				trees = append(trees, trees[value].With(key, value))
			}
			plain = append(plain, next)
			if trees[value+1].IsSameAs(trees[value]) != maps.Equal(next, plain[value]) {
				t.Fatalf("IsSameAs is wrong from %v to %v", plain[value], next)
			}
		}
		for i, tree := range trees {
			keys := slices.Sorted(maps.Keys(plain[i]))
			if !maps.Equal(maps.Collect(tree.All()), plain[i]) || !slices.Equal(slices.Collect(tree.Keys()), keys) || tree.Len() != len(keys) {
				t.Fatalf("got %v, want %v", maps.Collect(tree.All()), plain[i])
			}
			for rank, key := range keys {
				if tree.Rank(key) != rank || tree.Get(key) != plain[i][key] {
					t.Fatalf("%s is misplaced in %v", key, plain[i])
				}
			}
		}
	})
}

func TestMovesLeaveTheEarlierSetsAsTheyWere(t *testing.T) {
	show := func(sets policies.Tree[policies.Set]) (text string) {
		for key, members := range sets.All() {
			text += fmt.Sprint(key, slices.Collect(members.Keys()))
		}
		return text
	}
	var first, second policies.Moves
	first.Move("x", nil, []string{"a", "b"})
	first.Move("y", nil, []string{"a", "c"})
	before := first.Apply(policies.Tree[policies.Set]{})
	second.Move("x", []string{"a", "b"}, []string{"a", "c"})
	after := second.Apply(before)
	if got := show(before) + " " + show(after); got != "a[x y]b[x]c[y] a[x y]c[x y]" || !after.Get("a").IsSameAs(before.Get("a")) {
		t.Errorf("got %s", got)
	}
}
