package main

import (
	"bytes"
	"cmp"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"os"
	"slices"
)

// shrink rewrites a PNG with its 256 commonest colours, which more than halves it.
func shrink(file string) {
	full := must(png.Decode(bytes.NewReader(must(os.ReadFile(file)))))
	bounds := full.Bounds()
	var colours color.Palette
	counts := map[color.Color]int{}
	for y := range bounds.Dy() {
		for x := range bounds.Dx() {
			c := full.At(x, y)
			if counts[c]++; counts[c] == 1 {
				colours = append(colours, c)
			}
		}
	}
	slices.SortStableFunc(colours, func(a, b color.Color) int { return cmp.Compare(counts[b], counts[a]) })
	small := image.NewPaletted(bounds, colours[:min(len(colours), 256)])
	draw.Draw(small, bounds, full, image.Point{}, draw.Src)
	var out bytes.Buffer
	check((&png.Encoder{CompressionLevel: png.BestCompression}).Encode(&out, small))
	check(os.WriteFile(file, out.Bytes(), 0o666))
}
