package engine

import (
	"regexp"
	"sort"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"go.yaml.in/yaml/v3"
)

// Annotations are read here rather than by OPA's parser, which refuses a whole
// module over METADATA comments that DAS accepts.

type metadataBlock struct {
	start   *ast.Location
	lastRow int
	text    string
}

func metadataBlocks(syntax *ast.Module) (blocks []metadataBlock) {
	var text strings.Builder
	for _, comment := range syntax.Comments {
		last := len(blocks) - 1
		if strings.HasPrefix(strings.TrimSpace(string(comment.Text)), "METADATA") {
			text.Reset()
			blocks = append(blocks, metadataBlock{start: comment.Location, lastRow: comment.Location.Row})
		} else if last >= 0 && blocks[last].lastRow+1 == comment.Location.Row {
			text.Write(comment.Text)
			text.WriteByte('\n')
			blocks[last].text, blocks[last].lastRow = text.String(), comment.Location.Row
		}
	}
	return blocks
}

var titleComment = regexp.MustCompile(`^\s*title:\s*(\S.*?)\s*$`)

// titles maps the first row of each rule to its title: from the METADATA block
// above it, or from a `#title:` comment just above or within it, as DAS writes.
func titles(syntax *ast.Module) map[int]string {
	found := map[int]string{}
	rules := syntax.Rules
	// ruleAround returns the first rule that ends on or after the row.
	ruleAround := func(row int) *ast.Rule {
		i := sort.Search(len(rules), func(i int) bool {
			return rules[i].Location.Row+strings.Count(string(rules[i].Location.Text), "\n") >= row
		})
		if i == len(rules) || row < syntax.Package.Location.Row {
			return nil
		}
		return rules[i]
	}
	for _, block := range metadataBlocks(syntax) {
		var annotation struct{ Title string }
		if rule := ruleAround(block.lastRow); rule != nil && yaml.Unmarshal([]byte(block.text), &annotation) == nil && annotation.Title != "" {
			found[rule.Location.Row] = annotation.Title
		}
	}
	for _, comment := range syntax.Comments {
		if match := titleComment.FindSubmatch(comment.Text); match != nil {
			if rule := ruleAround(comment.Location.Row); rule != nil && found[rule.Location.Row] == "" {
				found[rule.Location.Row] = string(match[1])
			}
		}
	}
	return found
}
