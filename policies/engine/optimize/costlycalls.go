package optimize

import (
	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/topdown"

	"overrule/policies/engine/eval"
)

// Costly calls. Each stack is a query of its own, so where five of them have
//
//	claims := io.jwt.decode(input.jwt)[1]
//
// OPA decodes the token five times. Here the first call's result serves the rest of that decision.
//
// The two are equal since these built-ins depend on their operands alone, and on the
// instant, which is the same throughout a decision. A call that fails is not kept.

var costlyBuiltins = []*ast.Builtin{
	ast.JWTDecode, ast.JWTDecodeVerify, ast.JWTVerifyEdDSA,
	ast.JWTVerifyES256, ast.JWTVerifyES384, ast.JWTVerifyES512, ast.JWTVerifyHS256, ast.JWTVerifyHS384, ast.JWTVerifyHS512,
	ast.JWTVerifyPS256, ast.JWTVerifyPS384, ast.JWTVerifyPS512, ast.JWTVerifyRS256, ast.JWTVerifyRS384, ast.JWTVerifyRS512,
	ast.CryptoX509ParseCertificates, ast.CryptoX509ParseCertificateRequest, ast.JSONUnmarshal, ast.YAMLUnmarshal,
}

// OPA looks in its table for the whole process first, so a query cannot replace a built-in.
// What is put there does nothing for a query that has no eval.Calls.
func init() {
	for _, builtin := range costlyBuiltins {
		topdown.RegisterBuiltinFunc(builtin.Name, onceForEachDecision(builtin, topdown.GetBuiltin(builtin.Name)))
	}
}

func onceForEachDecision(builtin *ast.Builtin, original topdown.BuiltinFunc) topdown.BuiltinFunc {
	arity := builtin.Decl.Arity()
	return func(context topdown.BuiltinContext, operands []*ast.Term, yield func(*ast.Term) error) error {
		calls := eval.CallsOf(&context)
		if calls == nil {
			return original(context, operands, yield)
		}
		if result := calls.Result(builtin, operands[:arity]); result != nil {
			return yield(result)
		}
		return original(context, operands, func(result *ast.Term) error {
			calls.Keep(builtin, operands[:arity], result)
			return yield(result)
		})
	}
}
