% include("verdict", zone_note=" UTC")
<div class="live">
<div class="sites">
% for tile in tiles:
<section class="card site{{' quiet' if tile.silent else ' warn' if tile.alarmed else ''}}">
<div>
<h2>{{!icon("clock" if tile.silent else "alert" if tile.alarmed else "check")}}<span class="name">{{tile.name}}</span></h2>
<small>{{" ".join(tile.lines)}}</small>
</div>
% if tile.alarms:
<ul>
% for alarm in tile.alarms:
<li title="{{alarm.detail or alarm.todo}}">{{!icon("alert" if alarm.serious else "info")}}<span>{{alarm.title}}</span></li>
% end
</ul>
% end
<div class="banks">
% for name, pct in tile.soc_pct.items():
% include("charge", name=name, pct=pct, floor_pct=0, note="")
% end
</div>
% for name, pct in tile.tank_pct.items():
<div class="banks tanks">
% include("charge", name=name, pct=pct, floor_pct=0, note=w("tanks.title"))
</div>
% end
</section>
% end
</div>
% for cluster, ties in exchanges.items():
<section class="card exchanges">
<h2>{{w("fleet.exchanges", name=cluster)}}</h2>
<ul class="list">
% for name, flow, until in ties:
<li>{{!icon("tie")}}<div><span class="name">{{flow}}</span><small>{{" · ".join(filter(None, (name, until)))}}</small></div></li>
% end
</ul>
</section>
% end
</div>
