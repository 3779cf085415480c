package cli

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

type step struct {
	Depth      int
	Held       bool
	Summary    string
	Expression *struct{ Location location }
	Values     []struct {
		Name    string
		Defined bool
		Value   json.RawMessage
	}
}

func (s step) isPrint() bool { return strings.HasPrefix(s.Summary, "print: ") }

// stepBranches draws the steps of a rule that is in some file. Unless all are wanted, it draws only what was printed.
func stepBranches(steps []step, wantsAll bool, file string) (branches []branch) {
	// One step says no more than the summary does.
	if !wantsAll || len(steps) == 1 {
		for _, printed := range slices.DeleteFunc(slices.Clone(steps), func(s step) bool { return !s.isPrint() }) {
			branches = append(branches, printed.branch(file))
		}
		return branches
	}
	for len(steps) > 0 {
		end := 1
		for end < len(steps) && steps[end].Depth > steps[0].Depth {
			end++
		}
		b := steps[0].branch(file)
		b.branches = nested(steps[1:end], file)
		branches = append(branches, b)
		steps = steps[end:]
	}
	return branches
}

func nested(steps []step, file string) []branch {
	if len(steps) == 1 {
		return []branch{steps[0].branch(file)}
	}
	return stepBranches(steps, true, file)
}

func (s step) branch(file string) branch {
	mark := painted{"32", "✓"}
	if !s.Held {
		mark = painted{"31", "✗"}
	}
	place := ""
	if s.Expression != nil {
		place = "(" + s.Expression.Location.String() + ")"
		if s.Expression.Location.File == file {
			place = fmt.Sprintf("(line %d)", s.Expression.Location.Line)
		}
	}
	return leaf(mark, plain(s.Summary), dim(place), dim(s.otherValues()))
}

// otherValues lists the short values that the summary leaves out.
func (s step) otherValues() string {
	const longest = 60
	var values []string
	for _, value := range s.Values {
		if value.Defined && len(value.Value) <= longest && s.Expression != nil && !strings.Contains(s.Summary, value.Name+" is ") && !strings.Contains(s.Summary, " is "+string(value.Value)) {
			values = append(values, value.Name+" = "+string(value.Value))
		}
	}
	if len(values) == 0 {
		return ""
	}
	return "[" + strings.Join(values, ", ") + "]"
}
