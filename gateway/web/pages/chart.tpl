<figure class="chart">
% for panel in panels:
<small class="unit">{{panel.unit}}</small>
<svg class="panel {{panel.name}}" role="img" aria-label="{{w(f'chart.{panel.name}-label')}}">
% if now_pct is not None:
<rect class="future" x="{{now_pct}}%" width="{{round(100 - now_pct, 2)}}%" height="100%"/>
% end
% for pct, text in panel.rules:
<line class="rule" x2="100%" y1="{{pct}}%" y2="{{pct}}%"/><text class="level" x="-6" y="{{pct}}%" dy="4">{{text}}</text>
% end
% for pct, _, style in times:
% if style in ("day", "start", "start wide"):
<line class="rule" x1="{{pct}}%" x2="{{pct}}%" y2="100%"/>
% end
% end
<svg viewBox="0 0 1000 1000" preserveAspectRatio="none">
% for style, path in panel.shapes:
<path class="{{style}}" d="{{path}}"/>
% end
</svg>
% if floor_pct := panel.floor_pct:
<line class="floor" x2="100%" y1="{{round(100 - floor_pct, 1)}}%" y2="{{round(100 - floor_pct, 1)}}%"/>
% end
% if now_pct is not None:
<line class="now" x1="{{now_pct}}%" x2="{{now_pct}}%" y2="100%"/>
% if panel is panels[0]:
<text class="now-name" x="{{now_pct}}%" y="-6">{{w("chart.now")}}</text>
% end
% end
</svg>
% end
<svg class="times" aria-hidden="true">
% for pct, text, style in times:
<text class="{{style}}" x="{{pct}}%" y="15">{{text}}</text>
% end
</svg>
<figcaption>
% for style, label in legend.items():
% swatch = "M11 7h.1" if "dot" in style else "M0 7H22" if style.startswith(("line", "meter", "would", "limit", "floor")) else "M1 1H21V13H1Z"
<span><svg aria-hidden="true"><path class="{{style}}" d="{{swatch}}"/></svg><span class="name">{{label}}</span></span>
% end
% if note:
<small>{{note}}</small>
% end
</figcaption>
</figure>
