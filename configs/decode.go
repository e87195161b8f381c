package configs

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"
)

// decoder fills a Config from a YAML tree. The library's own decoding cannot both
// expand variables and refuse unknown keys, and its errors quote values, which may
// be passwords.
type decoder struct {
	file string
	// lines has the line of each key that the file sets, by its dotted path.
	lines  map[string]int
	faults []error
}

func join(path, key string) string { return strings.TrimPrefix(path+"."+key, ".") }

// fail reports a fault at a key, or at the nearest key above it that the file sets.
func (d *decoder) fail(key, format string, args ...any) {
	where := ""
	for at := key; at != "" && where == ""; at = at[:max(0, strings.LastIndexAny(at, ".["))] {
		if line, ok := d.lines[at]; ok {
			where = fmt.Sprintf("%s: line %d: ", d.file, line)
		}
	}
	if key == "" {
		key = d.file
	}
	d.faults = append(d.faults, fmt.Errorf("%s%s %s", where, key, fmt.Sprintf(format, args...)))
}

func (d *decoder) decode(n *yaml.Node, v reflect.Value, path string) {
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	switch kind := v.Kind(); {
	case n.Tag == "!!null":
	case kind == reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		d.decode(n, v.Elem(), path)
	case kind == reflect.Struct || kind == reflect.Map:
		d.mapping(n, v, path)
	case kind == reflect.Slice && n.Kind != yaml.SequenceNode:
		d.fail(path, "must be a list")
	case kind == reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), len(n.Content), len(n.Content)))
		for i, item := range n.Content {
			key := fmt.Sprintf("%s[%d]", path, i)
			d.lines[key] = item.Line
			d.decode(item, v.Index(i), key)
		}
	case n.Kind != yaml.ScalarNode:
		d.fail(path, `must be a single value; inside { } or [ ], put quotes around a value that has ${…}`)
	default:
		text, err := expand(n.Value)
		if err == nil {
			err = setScalar(v, text)
		}
		if err != nil {
			d.fail(path, "%v", err)
		}
	}
}

func (d *decoder) mapping(n *yaml.Node, v reflect.Value, path string) {
	if n.Kind != yaml.MappingNode {
		d.fail(path, "must have keys with values, as in \"key: value\"")
		return
	}
	if v.Kind() == reflect.Map {
		v.Set(reflect.MakeMap(v.Type()))
	}
	for i := 0; i+1 < len(n.Content); i += 2 {
		name, value := n.Content[i].Value, n.Content[i+1]
		key := join(path, name)
		earlier, repeated := d.lines[key]
		if d.lines[key] = n.Content[i].Line; repeated {
			d.fail(key, "is already set on line %d", earlier)
		} else if v.Kind() == reflect.Map {
			item := reflect.New(v.Type().Elem()).Elem()
			d.decode(value, item, key)
			v.SetMapIndex(reflect.ValueOf(name), item)
		} else if field, known := fieldFor(v, name); field.IsValid() {
			d.decode(value, field, key)
		} else {
			d.fail(key, "is an unknown key (%+q); the keys here are %s", name, strings.Join(known, ", "))
		}
	}
}

func fieldFor(v reflect.Value, name string) (found reflect.Value, known []string) {
	for field, value := range v.Fields() {
		if known = append(known, field.Tag.Get("yaml")); field.Tag.Get("yaml") == name {
			found = value
		}
	}
	return found, known
}

// Only the form with braces expands, since password hashes are full of dollar signs.
var variable = regexp.MustCompile(`\$?\$\{([A-Za-z_][A-Za-z0-9_]*)\}`)

func expand(text string) (expanded string, err error) {
	return variable.ReplaceAllStringFunc(text, func(match string) string {
		if strings.HasPrefix(match, "$$") {
			return match[1:]
		}
		value, ok := os.LookupEnv(match[2 : len(match)-1])
		if !ok {
			err = fmt.Errorf("uses %s, which is not set in the environment", match)
		}
		return value
	}), err
}

func setScalar(v reflect.Value, text string) error {
	var err error
	var want string
	switch target := v.Addr().Interface().(type) {
	case *string:
		*target = text
	case *bool:
		want, err = "true or false", yaml.Unmarshal([]byte(strings.ToLower(text)), target)
	case *int:
		want = "a whole number, in digits alone"
		*target, err = strconv.Atoi(text)
	case *time.Duration:
		want = "a duration with a unit, such as 30s, 10m or 12h"
		if *target, err = time.ParseDuration(text); *target < 0 {
			err = errors.New("negative")
		}
	case *Size:
		want, err = "a size such as 1048576, 512KiB or 32MiB", target.UnmarshalText([]byte(text))
	}
	if err != nil {
		return errors.New("must be " + want)
	}
	return nil
}
