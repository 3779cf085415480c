package plaintext

import (
	"strconv"
	"strings"

	"overrule/policies"
)

// wantedTree holds some paths, so that one pass over a text can look for them all.
type wantedTree struct {
	below   map[string]*wantedTree
	indexes []int // of the paths that end here
}

func (w *wantedTree) child(key string) *wantedTree {
	if w == nil {
		return nil
	}
	return w.below[key]
}

func newWantedTree(paths [][]string) *wantedTree {
	root := &wantedTree{}
	for i, path := range paths {
		node := root
		for _, key := range path {
			if node.below == nil {
				node.below = map[string]*wantedTree{}
			}
			if node.below[key] == nil {
				node.below[key] = &wantedTree{}
			}
			node = node.below[key]
		}
		node.indexes = append(node.indexes, i)
	}
	return root
}

// FindInJSON returns, for each of some paths, where its key or item is in a text that parses, or nil.
func FindInJSON(text string, paths [][]string) []*policies.Location {
	type collection struct {
		wanted  *wantedTree
		isArray bool
		items   int
	}
	text = strings.TrimPrefix(text, "\ufeff")
	found := make([]*policies.Location, len(paths))
	var open []collection
	var current *wantedTree // for the value that comes next
	startsEntry := true
	for next := range tokens(text, JSON) {
		if startsEntry && next.text != "]" && next.text != "}" {
			switch last := len(open) - 1; {
			case last < 0:
				current = newWantedTree(paths)
			case open[last].isArray:
				current = open[last].wanted.child(strconv.Itoa(open[last].items))
				open[last].items++
			default:
				current = open[last].wanted.child(unquoted(next.text))
			}
			current.note(found, text, next.offset)
		}
		startsEntry = next.text == "," || next.text == "{" || next.text == "["
		switch next.text {
		case "{", "[":
			open = append(open, collection{wanted: current, isArray: next.text == "["})
		case "}", "]":
			open = open[:max(len(open)-1, 0)]
		}
	}
	return found
}

func (w *wantedTree) note(found []*policies.Location, text string, offset int) {
	if w == nil {
		return
	}
	for _, i := range w.indexes {
		found[i] = Locate(text, offset)
	}
}
