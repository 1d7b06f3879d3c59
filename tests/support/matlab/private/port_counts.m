function counts = port_counts(handle)
% A block's numbers of inputs and outputs, as its present settings give them.
global SL
block = SL.objects{handle};
if strcmp(block.type, 'FMU') && isfield(block.more, 'needs')
    assert(all(isfield(block.set, block.more.needs)), 'The FMU block needs %s', strjoin(block.more.needs, ', '));
end
if ~isempty(block.ports)
    counts = block.ports;
    return
end
known = known_blocks();
counts = [0, 0];
for side = 1:2
    count = known{block.row, 1 + side};
    if ischar(count)
        text = setting(block, count);
        if all(isdigit(text))
            count = str2double(text);
        elseif any(strcmp(block.type, {'Sum', 'Product'}))
            count = sum(text ~= '|');
        else
            count = 1 + sum(text == ',');
        end
    end
    counts(side) = count;
end
if strcmp(block.type, 'Math') && any(strcmp(setting(block, 'Operator'), {'pow', 'rem', 'mod'}))
    counts(1) = 2;
elseif strcmp(block.type, 'Delay') && strcmp(setting(block, 'DelayLengthSource'), 'Input port')
    counts(1) = 2;
elseif strcmp(block.type, 'Logic') && strcmp(setting(block, 'Operator'), 'NOT')
    counts(1) = 1;
end
end
