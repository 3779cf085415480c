package sandbox

import (
	"strings"

	"github.com/open-policy-agent/opa/v1/ast"
)

// OPA looks at the deadline between expressions, so each call of a built-in has to end
// soon by itself. Every built-in is in one of these lists, and a test fails for one that is not.

// brief built-ins go once through a text, or through the top of a collection, or look at the deadline themselves.
var brief = builtinsNamed(`
	assign eq count type_name is_array is_boolean is_null is_number is_object is_set is_string all any
	cast_array cast_boolean cast_null cast_object cast_string array.concat array.flatten array.reverse array.slice object.keys
	abs ceil floor round plus mul div rem to_number format_int bits.and bits.lsh bits.negate bits.or bits.rsh bits.xor
	numbers.range numbers.range_step net.cidr_expand rand.intn uuid.rfc4122
	contains startswith endswith lower upper substring trim_prefix trim_suffix trim_space strings.count
	base64.decode base64.encode base64.is_valid base64url.decode base64url.encode base64url.encode_no_pad hex.decode hex.encode
	crypto.hmac.equal crypto.hmac.md5 crypto.hmac.sha1 crypto.hmac.sha256 crypto.hmac.sha512 crypto.md5 crypto.sha1 crypto.sha256
	time.add_date time.clock time.date time.diff time.now_ns time.weekday
	print internal.print internal.test_case trace rego.metadata.chain rego.metadata.rule walk`)

// comparing built-ins look as deep as two values are alike: see weight.go.
var comparing = builtinsNamed(`
	equal neq lt lte gt gte and or minus set_diff object.get object.union object.remove object.filter internal.member_2 internal.member_3`)

// The rest can be slow, so unless their operands are small they run aside: see aside.go.
var (
	// slowInAll may go through the whole of every operand.
	slowInAll = builtinsNamed(`
		sort max min sum product union intersection cast_set object.union_n
		concat sprintf internal.template_string replace split strings.split_n strings.replace_n strings.reverse
		indexof indexof_n trim trim_left trim_right strings.any_prefix_match strings.any_suffix_match glob.quote_meta
		json.is_valid json.unmarshal json.marshal json.marshal_with_options yaml.marshal
		urlquery.decode urlquery.decode_object urlquery.encode urlquery.encode_object uri.is_valid uri.parse uuid.parse
		net.cidr_contains net.cidr_intersects net.cidr_is_valid net.cidr_overlap net.cidr_merge net.cidr_contains_matches
		semver.compare semver.is_valid time.format time.parse_duration_ns time.parse_ns time.parse_rfc3339_ns providers.aws.sign_req
		crypto.x509.parse_certificates crypto.x509.parse_certificate_request
		crypto.x509.parse_and_verify_certificates crypto.x509.parse_and_verify_certificates_with_options
		io.jwt.decode io.jwt.decode_verify io.jwt.verify_eddsa io.jwt.verify_es256 io.jwt.verify_es384 io.jwt.verify_es512
		io.jwt.verify_hs256 io.jwt.verify_hs384 io.jwt.verify_hs512 io.jwt.verify_ps256 io.jwt.verify_ps384 io.jwt.verify_ps512
		io.jwt.verify_rs256 io.jwt.verify_rs384 io.jwt.verify_rs512`)

	// slowInPart look at only as much of their first operand as the second leads to.
	slowInPart = builtinsNamed(`graph.reachable json.filter json.remove object.subset`)

	// neverSmall can take long on a few bytes.
	neverSmall = builtinsNamed(`
		json.patch json.match_schema json.verify_schema yaml.is_valid yaml.unmarshal graph.reachable_paths
		strings.render_template rego.parse_module regex.globs_match units.parse units.parse_bytes
		graphql.is_valid graphql.parse graphql.parse_and_verify graphql.parse_query graphql.parse_schema graphql.schema_is_valid
		crypto.parse_private_keys crypto.x509.parse_keypair crypto.x509.parse_rsa_private_key io.jwt.encode_sign io.jwt.encode_sign_raw`)
)

// Those that match a pattern are in matchCosts, in matching.go.

func builtinsNamed(names string) (builtins []*ast.Builtin) {
	for name := range strings.FieldsSeq(names) {
		builtins = append(builtins, ast.BuiltinMap[name])
	}
	return builtins
}
