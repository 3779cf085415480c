package engine

import (
	"fmt"
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies"
)

// A deadline is checked between expressions, and one call of these built-ins
// can fill the memory or take minutes. So each is first asked how much it would make.

// maxValueBytes bounds what one such call may make, and one set of decisions.
const maxValueBytes = 32 << 20

func sizeOf(term *ast.Term) int { return policies.SizeUpTo(term.Value, maxValueBytes) }

func textOf(term *ast.Term) string {
	text, _ := term.Value.(ast.String)
	return string(text)
}

func lengthOf(term *ast.Term) int {
	if collection, ok := term.Value.(interface{ Len() int }); ok {
		return collection.Len()
	}
	return 0
}

// perItem is about what an array's item takes in memory.
const perItem = 8

// perDigit makes the longest number that can be saved count as the largest value.
const perDigit = maxValueBytes / policies.MaxDigits

func firstOperand(operands []*ast.Term) int { return sizeOf(operands[0]) }

var growth = map[*ast.Builtin]func(operands []*ast.Term) (bytes int){
	ast.Concat: func(o []*ast.Term) int { return len(textOf(o[0]))*lengthOf(o[1]) + sizeOf(o[1]) },
	ast.Replace: func(o []*ast.Term) int {
		return len(textOf(o[0])) + strings.Count(textOf(o[0]), textOf(o[1]))*len(textOf(o[2]))
	},
	ast.ReplaceN: func(o []*ast.Term) (bytes int) {
		for old, replacement := range policies.NewDocument(o[0].Value).All() {
			bytes += strings.Count(textOf(o[1]), old) * len(policies.Text(replacement))
		}
		return len(textOf(o[1])) + bytes
	},
	ast.RegexReplace: func(o []*ast.Term) int { return (len(textOf(o[0])) + 1) * (len(textOf(o[2]))/8 + 1) },
	ast.Sprintf: func(o []*ast.Term) int {
		// %[1]s may repeat an argument.
		return len(textOf(o[0])) + (1+strings.Count(textOf(o[0]), "["))*sizeOf(o[1])
	},
	ast.ArrayConcat: func(o []*ast.Term) int { return perItem * (lengthOf(o[0]) + lengthOf(o[1])) },
	ast.BitsShiftLeft: func(o []*ast.Term) int {
		number, _ := o[1].Value.(ast.Number)
		bits, _ := number.Float64()
		return int(min(bits/3*perDigit, 2*maxValueBytes)) + perDigit*sizeOf(o[0])
	},
	ast.Multiply:     func(o []*ast.Term) int { return perDigit * (sizeOf(o[0]) + sizeOf(o[1])) },
	ast.Product:      func(o []*ast.Term) int { return perDigit / 2 * sizeOf(o[0]) },
	ast.ToNumber:     func(o []*ast.Term) int { return perDigit * len(textOf(o[0])) },
	ast.ArrayFlatten: firstOperand, ast.InternalTemplateString: firstOperand, ast.Split: func(o []*ast.Term) int {
		return perItem * strings.Count(textOf(o[0]), textOf(o[1]))
	},
	ast.JSONMarshal: firstOperand, ast.JSONMarshalWithOptions: firstOperand, ast.YAMLMarshal: firstOperand,
	ast.Base64Encode: firstOperand, ast.Base64UrlEncode: firstOperand, ast.Base64UrlEncodeNoPad: firstOperand,
	ast.HexEncode: firstOperand, ast.URLQueryEncode: firstOperand, ast.URLQueryEncodeObject: firstOperand, ast.GlobQuoteMeta: firstOperand,
}

func init() {
	for builtin, estimate := range growth {
		checkBefore(builtin.Name, func(operands []*ast.Term) string {
			if estimate(operands) <= maxValueBytes {
				return ""
			}
			return fmt.Sprintf("%s would make a value larger than %s, or a number of more than %d digits", builtin.Name, policies.Bytes(maxValueBytes), policies.MaxDigits)
		})
	}
}

// checkBefore has a built-in end the evaluation, rather than run, when its operands draw an objection.
func checkBefore(name string, objection func(operands []*ast.Term) string) {
	original := topdown.GetBuiltin(name)
	topdown.RegisterBuiltinFunc(name, func(call topdown.BuiltinContext, operands []*ast.Term, iter func(*ast.Term) error) error {
		if message := objection(operands); message != "" {
			return topdown.Halt{Err: &topdown.Error{Code: topdown.BuiltinErr, Location: call.Location, Message: message}}
		}
		return original(call, operands, iter)
	})
}
