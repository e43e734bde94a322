<section id="verdict" class="verdict {{verdict.tone}}">
{{!icon(verdict.icon)}}
<div role="status"><strong>{{verdict.headline}}</strong><p>{{" ".join(verdict.lines)}}</p></div>
<time>{{w.day(now_s)}} <b>{{w.clock(now_s)}}{{zone_note}}</b></time>
</section>
